import gzip

import pytest

from stepwatch import InputError
from stepwatch.recordings import read_recording
from tests.needs import real_data
from tests.recordings.contents import CLEAN, CLEAN_RUNS, contents

HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "aligned with spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "declared separator": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.rstrip().replace(";", '","').replace("\n", '"\n"') + '"',
    "grouped with points": GERMAN.replace("1021", "1.021").replace("1200", "1.200").replace("1250", "1.250"),
    "grouped with commas": CLEAN.replace("1021.5", '"1,021.5"').replace("1200", '"1,200"'),
    "grouped with spaces": GERMAN.replace("1021", "1\u202f021"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "minus in brackets": GERMAN.replace("-3,25", "(3,25)"),
    "trailing minus": CLEAN.replace("-3.25", "3.25-"),
    "full-width digits": CLEAN.replace("900", "\uff19\uff10\uff10"),
    "titles": "Pump log,,,\nExported,2024-01-31,10:00\n\n" + CLEAN,
    "titles as wide as the table": f"Site,North,Operator,Bob\nRate,100,Hz\n\n{CLEAN}",
    "annotations of InfluxDB": "#group,true,false,false,false\n," + CLEAN.rstrip().replace("\n", "\n,"),
    "comments": f"# logger 2, site 4\n{HEADER}\n# restarted, 3\n{BODY}",
    "header as a comment": f"# {CLEAN}",
    "units of measure": f"{HEADER}\n,cycles,°C,1/min\n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "repeated header": CLEAN.replace("b,1", f"{HEADER}\nb,1"),
    "totals and a footer": CLEAN + "Total,6,1038.875,4300\nAverage,,259.7,1075\nEnd of report\n",
    "statistics": CLEAN + "Count,4,4,4\nMedian,1.5,10.3,1075\nStd. Dev.,0.6,508,175\nStdev,0.6,508,175\n",
    "header in capitals": f" Unit , TIME ,temp , speed\n{BODY}",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "index of pandas": "".join(f"{at - 1 if at else ''},{row}\n" for at, row in enumerate(CLEAN.split())),
    "text column": f"{HEADER},note\n" + BODY.replace("\n", ",ok; checked\n"),
    "unsorted": "\n".join([HEADER, *(BODY.split()[at] for at in (3, 0, 2, 1))]),
    "merged unit cells": CLEAN.replace("a,2", ",2").replace("b,2", ",2"),
    "torn last line": CLEAN + "b,3,0.1",
    "zeros after power loss": CLEAN + "\0" * 64,
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_way_a_table_was_saved_changes_nothing(read, way):
    recording = read(SAVED_AS[way])
    assert recording.channels == ("temp", "speed")
    assert contents(recording) == CLEAN_RUNS


def test_a_labelled_title_is_not_the_header_of_a_narrow_table(read):
    recording = read("Machine:,P1\nRate:,100\n\nheat,flow\n1,2\n3,4\n")
    assert (recording.channels, contents(recording)[0][2]) == (("heat", "flow"), [[1, 2], [3, 4]])


def test_a_western_code_page_is_read_with_a_notice(read, caplog):
    assert read(CLEAN.replace("temp", "Öl °C").encode("cp1252")).channels[0] == "Öl °C"
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(("word", "encoding"), [("давление", "cp1251"), ("温度計", "shift_jis")])
def test_another_code_page_is_asked_for_and_not_guessed(read, word, encoding):
    saved = CLEAN.replace("temp", word).encode(encoding)
    with pytest.raises(InputError, match=r"line 1 .*--encoding"):
        read(saved)
    assert read(saved, encoding=encoding).channels[0] == word


def test_one_stray_byte_does_not_garble_the_rest_of_a_utf8_file(read):
    recording = read(b"\xe9\n" + CLEAN.replace("a,", "Kühlgerät,").encode())
    assert recording.runs[0].unit == "Kühlgerät"


@pytest.mark.parametrize(("decimal", "value"), [("point", 1250), ("comma", 1.25)])
def test_a_comma_that_could_be_either_mark_is_asked_about(read, decimal, value):
    table = "time;speed\n1;900\n2;1,250\n"
    with pytest.raises(InputError, match=r"line 3: '1,250'.*--decimal"):
        read(table)
    assert read(table, decimal=decimal).runs[0].values[1, 0] == value


@pytest.mark.parametrize("table", ["time;speed\n1;1.250\n", 'time,speed,x\n1,1.250,"0,5"\n'])
def test_a_point_that_may_well_group_thousands_is_asked_about(read, table):
    with pytest.raises(InputError, match=r"'1\.250'.*--decimal"):
        read(table)


def test_three_decimals_in_a_plain_csv_file_need_no_flag(read):
    assert read("time,x\n1,1.250\n").runs[0].values[0, 0] == 1.25


def test_both_decimal_marks_in_one_column_are_refused(read):
    with pytest.raises(InputError, match=r"line 3: '2,5'.*--decimal"):
        read("time;x\n1;1.5\n2;2,5\n")


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "I/O Timeout", "inf", "1e60", "1_2"])
def test_a_cell_that_is_no_reading_is_missing_and_its_row_stays(read, cell):
    assert contents(read(CLEAN.replace("20.5", cell)))[0][2] == [[None, 1200], [-3.25, 1250]]


def test_a_row_of_only_missing_values_keeps_its_place(read):
    assert contents(read("unit,x,y\na,1,2\na,,\na,3,4\n"))[0][2] == [[1, 2], [None, None], [3, 4]]


@pytest.mark.parametrize("name", ["007", "1_2", "Max", "#4", "=1+1", "NA"])
def test_a_unit_name_is_never_taken_for_something_else(read, name):
    runs = {run.unit: len(run.times) for run in read(CLEAN.replace("b,", f"{name},")).runs}
    assert runs == {"a": 2, name: 2}


def test_names_cannot_carry_control_codes_to_a_terminal(read):
    assert read(CLEAN.replace("temp", "\x1b[31mtemp\x07")).channels[0] == "temp"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        ("1,2,3\n4,5,6\n", "no header"),
        (CLEAN.replace("20.5", "20,5"), "line 2 has 5 cells"),
        (CLEAN.replace("speed", "temp"), "two columns named 'temp'"),
        (CLEAN.replace("a,2", "a,"), "line 3 has no time"),
        (CLEAN.replace("a,2", "a,two"), "line 3: 'two'"),
        (CLEAN.replace("a,2", ",2"), "line 3: column 'unit' is empty"),
        (CLEAN.replace("a,2", '"a,2'), "unclosed quote"),
        ("unit,time\na,1\na,2\n", "Add columns"),
        (bytes(range(256)), "--encoding"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "Save it as xlsx"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_cmapss_gets_its_documented_columns():
    recording = read_recording(real_data("cmapss/train_FD001.txt.gz"))
    assert (recording.source, recording.time_column) == ("cmapss", "cycle")
    assert recording.channels[:4] == ("setting1", "setting2", "setting3", "sensor1")
    assert [run.unit for run in recording.runs] == [str(unit) for unit in range(1, 101)]
    assert sum(len(run.times) for run in recording.runs) == 20631
    assert recording.runs[0].values[1, recording.channels.index("sensor2")] == pytest.approx(642.15)


@pytest.mark.parametrize(
    "head",
    [
        "ts,heat,flow\ntimestamp,double,int",
        "Date,heat,flow\ntimestamp,double,double",
        "cycles,heat,flow\ncycle,K,l/s",
        "Date,15 Mar 2024,North\ntime,heat,flow",
    ],
)
def test_a_line_that_speaks_of_time_beside_the_header_is_not_the_header(read, head):
    assert read(f"{head}\n1,2,3\n2,4,5\n").channels == ("heat", "flow")
