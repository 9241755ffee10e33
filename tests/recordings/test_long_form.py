import pytest

from stepwatch import InputError
from tests.recordings.contents import CLEAN_RUNS, contents

LONG = [
    f"{unit},{time},{tag},{value}"
    for unit, times, values in CLEAN_RUNS
    for time, row in zip(times, values, strict=True)
    for tag, value in zip(("temp", "speed"), row, strict=True)
]


@pytest.mark.parametrize(
    "rows", [LONG, sorted(LONG, key=lambda row: row.split(",")[2])], ids=["by time", "by tag"]
)
def test_a_row_for_each_value_reads_as_the_wide_table(read, rows):
    recording = read("\n".join(["Unit,Time,Tag Name,Value", *rows]), channels=("temp", "speed"))
    assert contents(recording) == CLEAN_RUNS


def test_columns_under_other_names_are_named_by_the_flag(read):
    recording = read("\n".join(["unit,time,Messstelle,Wert", *LONG]), long=("Messstelle", "Wert"))
    assert recording.channels == ("speed", "temp")


def test_the_tags_of_one_scan_are_one_sample_though_stamped_apart(read):
    recording = read("time,tag,value\n10,a,1\n10.02,b,2\n11.01,b,4\n11.03,A,3\n12,a,5\n12.01,b,6\n")
    assert contents(recording)[0][1:] == ([10, 11.01, 12], [[1, 2], [3, 4], [5, 6]])


def test_a_tag_that_is_stored_on_change_holds_but_a_bad_value_is_missing(read):
    rows = "1,a,1,Good\n2,a,2,Good\n2,b,7,Good\n3,a,0,Bad\n4,a,4,Good\n"
    assert contents(read("time,tag,value,quality\n" + rows))[0][2] == [[1, None], [2, 7], [None, 7], [4, 7]]


def test_a_unit_of_measure_is_not_taken_for_a_machine(read):
    recording = read("time,tag,value,unit\n1,p,2,bar\n1,n,900,rpm\n2,p,3,bar\n2,n,950,rpm\n")
    assert contents(recording) == [("table", [1, 2], [[900, 2], [950, 3]])]


def test_the_unit_can_be_part_of_the_tag(read):
    rows = "1,P1.temp,5\n1,P2.temp,6\n1,P1.oil.bar,7\n1,P2.oil.bar,8\n"
    recording = read("time,tag,value\n" + rows, unit="{unit}.{channel}")
    assert recording.channels == ("oil.bar", "temp")
    assert contents(recording) == [("P1", [1], [[7, 5]]), ("P2", [1], [[8, 6]])]


def test_two_machines_under_one_tag_do_not_overwrite_each_other(read):
    with pytest.raises(InputError, match="--unit"):
        read("\n".join(["site,time,tag,value", *LONG]))


def test_tags_of_text_may_outnumber_the_measurements(read):
    rows = "".join(f"{time},heat,{time}.5\n{time},mode,Auto\n{time},shift,Early\n" for time in (1, 2))
    assert contents(read("time,tag,value\n" + rows, channels=("heat",)))[0][2] == [[1.5], [2.5]]


def test_numbers_beside_the_value_are_not_left_out_in_silence(read, caplog):
    table = "time,sensor,value,heat\n1,s1,5,20\n2,s1,6,21\n"
    read(table)
    assert "Left out 'heat'" in caplog.text
    assert contents(read(table, channels=("value", "heat")))[0][2] == [[5, 20], [6, 21]]


def test_a_long_form_under_other_names_is_pointed_to_its_flag(read):
    rows = "".join(f"{tag},{time},{time}.5\n" for tag in "ab" for time in range(4))
    with pytest.raises(InputError, match=r"'Messstelle'.*--long"):
        read("Messstelle,time,Wert\n" + rows)
