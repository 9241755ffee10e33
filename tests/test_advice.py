"""Where a message names a flag or a setting, following it works."""

import re
import shlex

import msgspec
import pytest

from stepwatch import InputError
from stepwatch.payloads import Input
from stepwatch.recordings import Layout, read_recording
from tests.clocks import STEP, WINTER
from tests.payloads.feeding import SECONDS, UNIX, Feed
from tests.recordings.contents import contents

BACK = [WINTER + STEP * place for place in (0, 1, 2, 3, 1, 2, 3, 4)]
# The table, the flag that its message must name, its value unless the message spells that out, and `a` after.
TABLES = [
    ("entity_id,state,last_changed\nsensor.m1_a,5,2025-01-20T06:00Z\n", "--unit", None, [5]),
    ("time,tag,value\n1,P-1.a,5\n1,P-2.a,6\n", "--unit", None, [5, 6]),
    ("serial,time,a\nx,1,5\nx,2,6\ny,1,7\ny,2,8\n", "--unit", None, [5, 6, 7, 8]),
    ("built,seen,a\n2020-01-01,2024-01-01,5\n", "--time", "seen", [5]),
    ("time,a\n01/02/2024,5\n", "--dates", None, [5]),
    ("time;a\n1;1,250\n", "--decimal", "comma", [1.25]),
    ("time,tag,signal,value\n1,a,x,5\n", "--long", None, [5]),
    ("time,Messstelle,Wert\n1,a,5\n1,b,6\n", "--long", None, [5]),
    ("time,in.a,out.a\n1,5,6\n", "--channels", "out.a", [6]),
    ("time,a,quality\n1,5,Q0\n2,6,Q0\n3,0,Q7\n", "--quality", None, [5, 6, None]),
    ("time,a,a_qc\n1,5,0\n2,6,3\n", "--quality", None, [5, 6]),
    ("time,a\n" + "".join(f"{time},{at}\n" for at, time in enumerate(BACK)), "--order", None, [*range(8)]),
    ("time,a\n1,0\n2,1\n3,2\n5,3\n4,4\n6,5\n", "--order", None, [*range(6)]),
    ("time,a\n65534,5\n65535,6\n0,7\n", "--order", None, [7, 5, 6]),
]


@pytest.mark.parametrize(("text", "flag", "value", "wanted"), TABLES, ids=[row[1] for row in TABLES])
def test_the_flag_that_a_files_message_names_works(tmp_path, caplog, text, flag, value, wanted):
    (path := tmp_path / "t.csv").write_text(text)
    try:
        read_recording(path, Layout(channels=("a",)))
        advice = " ".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    except InputError as error:
        advice = str(error)
    assert flag in advice
    value = value or shlex.split(re.search(rf"{flag} ('.*?'|[\w,]+)", advice)[1])[0]
    given = tuple(value.split(",")) if flag in ("--long", "--channels") else value
    recording = read_recording(path, Layout(**{"channels": ("a",), flag[2:]: given}))
    assert [row[0] for _, _, rows in contents(recording) for row in rows] == wanted


WHOLE = {"time": UNIX, "a": 1, "b": 2}
# The messages, the setting that the advice must name, and its value.
MESSAGES = [
    ([{"time": UNIX, "x": 1, "y": 2}], "channels", {"a": "x", "b": "y"}),
    ([{"vals": [{"id": str(n), "val": n, "ts": UNIX} for n in (1, 2)]}], "channels", {"a": "1", "b": "2"}),
    ([WHOLE | {"a": "00FF"}, WHOLE | {"a": "0001"}], "hex: true", {"a": {"hex": True}}),
    ([{"time": UNIX, "p": [{"k": "a", "n": 1}, {"k": "b", "n": 2}]}], "tags", {"name": "k", "value": "n"}),
    ([WHOLE | {"a": "1,000"}], "decimal", "comma"),
    ([WHOLE | {"a_qc": 0}], "quality", {"field": "qc", "good": [0]}),
    ([WHOLE | {"quality": "Q0"}], "quality", {"field": "quality", "good": ["Q0"]}),
    ([WHOLE | {"time": "01/02/2024"}], "dates", "dmy"),
    ([WHOLE | {"time": "noon", "meta": {"at": UNIX}}], "time_field", "at"),
    ([WHOLE | {"time": f"2023-10-29T02:{minute}0"} for minute in "450"], "timezone", "Europe/Berlin"),
]


@pytest.mark.parametrize(("messages", "setting", "value"), MESSAGES, ids=[row[1] for row in MESSAGES])
def test_the_setting_that_a_reject_or_notice_names_works(messages, setting, value):
    feed = Feed(SECONDS)
    feed.send(*messages)
    assert f"`{setting}`" in feed.advice
    key = "channels" if setting.startswith("hex") else setting
    feed = Feed(SECONDS, **{key: getattr(msgspec.convert({"topic": "#", key: value}, Input), key)})
    samples = feed.send(*messages)
    assert (len(samples), samples[-1][1:], feed.counts) == (len(messages), (1, 2), {})
    assert samples[-1][0] == {"timezone": 1698541200, "dates": 1706745600}.get(setting, UNIX)
