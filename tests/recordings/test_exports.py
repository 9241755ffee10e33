"""Tables as historians, panels, laboratory software and ROS export them."""

import pytest

from stepwatch import InputError
from stepwatch.recordings import Layout
from tests.payloads.feeding import manifest
from tests.recordings.contents import contents


def values(recording):
    return [row for _, _, rows in contents(recording) for row in rows]


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("quality", "Good", "Uncertain"),
        ("Quality", 192, 0),
        ("Validity", 1, 0),
        ("status", "Good", 2156658688),
    ],
)
def test_flags_of_a_long_form_and_of_single_columns_mark_missing_values(read, title, good, bad):
    long = read(f"time,tag,value,{title}\n1,a,5,{good}\n2,a,0,{bad}\n3,a,7,{good}\n")
    assert values(long) == [[5], [None], [7]]
    wide = read(f"time,a,a {title},b\n1,5,{good},1\n2,0,{bad},2\n")
    assert (wide.channels, values(wide)) == (("a", "b"), [[5, 1], [None, 2]])


def test_each_column_of_flags_has_a_scale_of_its_own(read):
    assert values(read("time,tag,value,Quality,OPCQuality\n1,a,5,0,192\n2,a,0,1,24\n")) == [[5], [None]]


def test_a_flag_for_the_whole_row_is_not_confused_with_a_label_for_the_whole_run(read):
    assert values(read("time,a,b,quality\n1,5,6,Good\n2,0,0,Bad\n")) == [[5, 6], [None, None]]
    assert values(read("unit,a,b,quality\nu,5,6,good\nv,7,8,bad\n")) == [[5, 6], [7, 8]]


def test_columns_that_only_look_like_flags_stay_channels(read):
    rows = "".join(f"{time},230,{time % 2 * 192},{170 + time},4,0\n" for time in range(1, 30))
    assert read("time,v,q,quality,I,Iq\n" + rows).channels == ("v", "q", "quality", "I", "Iq")


def test_a_panels_own_rows_are_passed_over(read):
    rows = ['"a";"20.01.2025 06:00:00";1,5;1', '"$RT_OFF$";"20.01.2025 06:05:00";0;2', '"$RT_COUNT$";3;;']
    recording = read("\n".join(['"VarName";"TimeString";"VarValue";"Validity"', *rows, ""]))
    assert (recording.channels, values(recording)) == (("a",), [[1.5]])


@pytest.mark.parametrize("second", ["b,unit,time,a\n4,u,2,3", "time,site,unit,a,b\n2,north,u,3,4"])
def test_a_second_header_names_the_columns_below_it(read, second):
    assert contents(read(f"unit,time,a,b\nu,1,1,2\n\n{second}\n")) == [("u", [1, 2], [[1, 2], [3, 4]])]


def test_a_column_that_a_much_later_header_brings_is_missing_above_it(read):
    rows = "".join(f"{time},1,2\n" for time in range(1, 1201))
    assert values(read(f"time,a,b\n{rows}time,a,b,c\n1201,1,2,3\n"))[-2:] == [[1, 2, None], [1, 2, 3]]


def test_sections_with_a_preamble_each_and_an_unused_last_column_are_one_table(read):
    def section(start):
        head = "Channels\t2\t\t\nSamples\t4\t4\t\nX_Dimension\tTime\tTime\t\n***End_of_Header***\n"
        return (
            head + "X_Value\ta\tb\tComment\n" + "".join(f"{t},0\t1,5\t2,5\n" for t in range(start, start + 4))
        )

    recording = read("LabVIEW Measurement\t\n" + section(0) + section(4), channels=("a", "b"))
    assert contents(recording) == [("table", [*range(8)], [[1.5, 2.5]] * 8)]


JOINTS = "%time,field.name0,field.name1,field.position0,field.position1\n1,hip,knee,1,2\n2,knee,hip,4,3\n"


def test_joints_are_read_by_the_names_in_each_row(read):
    recording = read(JOINTS)
    assert (recording.channels, values(recording)) == (("hip.pos", "knee.pos"), [[1, 2], [3, 4]])
    assert values(read(JOINTS, channels=("field.position0", "field.position1"))) == [[1, 2], [3, 4]]


def test_a_row_with_fewer_joints_is_refused(read):
    with pytest.raises(InputError, match="line 4 lists fewer joints"):
        read(JOINTS + "3,gripper,0.5\n")


def test_a_column_of_hex_is_not_read_as_decimal(read):
    assert read("time,raw,word,a\n1,0318,0x10,1\n2,02E4,0xff,2\n").channels == ("word", "a")


@pytest.mark.parametrize(("changes", "last"), [({"format": 1}, 0.5), ({"clock": "counter"}, 0.5), ({}, 1800)])
def test_hours_stay_hours_for_a_model_that_was_trained_on_them_unconverted(read, changes, last):
    layout = Layout().for_model(manifest(["a"], **{"clock": "seconds", "time_column": "time (h)"} | changes))
    assert read("time (h),a\n0,1\n0.5,1\n", **vars(layout)).runs[0].times[-1] == last
