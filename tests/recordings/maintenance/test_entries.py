import logging
import re
import shlex
from datetime import datetime

import openpyxl
import pytest

from stepwatch import InputError
from stepwatch.recordings.flags import comma_separated
from stepwatch.recordings.maintenance.meanings import usual_meaning
from tests.recordings.maintenance.plant import history, hours, pump

READINGS = history(pump("P1", [(0, 1210, 1), (1260, 1800, 0.2)]), pump("P2", [(0, 600, 0.2)]))
TRUE = [(0, 1210, True), (1260, 1800, False), (0, 600, False)]


def advised(error):
    """The first flag of each kind that a message offers, as a shell would pass it on."""
    flags = re.findall(r"--(log-\w+) ('[^']*'|\S+=[^\s,.]+)", str(error.value))
    return {name.replace("-", "_"): comma_separated(shlex.split(text)[0]) for name, text in reversed(flags)}


@pytest.mark.parametrize(
    "log",
    [
        "unit,time,event\nP1,2024-02-20 10:00,failure",
        "Maintenance log\n\nMachine;Date;Work done;Cost\np-01;20.02.2024;Bearing FAILED;1,5\nTotal;;;1,5\n",
        "Asset,Date,Time,Type,Remarks\nP 1,2/20/24,10:30 AM,Breakdown,noisy, then hot\n",
        "WO,Pumpe,Datum,Ereignis\nA-7,P1,20 Feb 2024,failure\nA-8,Boiler,21 Feb 2024,inspection\n",
        "unit\tdate\tevent\r\nP1\t45342\tfailure\r\n".encode("utf-16"),
        "unit,time,event\nP1,1708423200,failure\nunit,time,event\nP2,1704423200,No fault found\n",
    ],
)
def test_a_log_is_read_as_people_save_it(cut, log):
    assert hours(cut(READINGS, log).runs) == TRUE


def test_a_workbook_is_searched_for_its_log(cut, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Kept by", "the day shift"])
    sheet = book.create_sheet("2024")
    sheet.append(["Equipment", "Date", "Event"])
    sheet.append(["P1", datetime(2024, 2, 20), "Failure"])
    book.save(tmp_path / "log.xlsx")
    assert hours(cut(READINGS, None, "log.xlsx").runs) == TRUE


def test_a_log_without_entries_leaves_every_unit_running(cut):
    assert [run.finished for run in cut(READINGS, "unit,time,event\n").runs] == [False, False]


def test_the_log_of_a_lone_machine_needs_no_unit(cut):
    readings = history(pump("P1", [(0, 1210, 1)]))
    assert hours(cut(readings, "date,event\n2024-02-20,failure\n").runs) == TRUE[:1]


@pytest.mark.parametrize(
    ("meaning", "texts"),
    [
        ("failure", ["FAILED", "bearing_failure", "Replaced after breakdown", "unplanned repair", "seized"]),
        ("service", ["Planned replacement", "repair", "PM", "inspected, seal replaced", "preventive"]),
        ("restart", ["Back in service", "restart"]),
        ("ignore", ["planned inspection", "Greasing", "no fault found", "sensor check", "oil change"]),
        (None, ["trip", "sensor failure", "replaced before failure", "failed inspection", "failure?", ""]),
    ],
)
def test_words_are_understood_only_where_they_are_clear(meaning, texts):
    assert {text: usual_meaning(text) for text in texts} == dict.fromkeys(texts, meaning)


def test_each_kind_of_entry_is_shown_with_its_meaning(cut, caplog):
    caplog.set_level(logging.INFO)
    cut(READINGS, "unit,time,event\nP1,2024-02-20,Failure\nP1,2024-01-20,check\nP2,2024-01-20,Check\n")
    assert "failure, which ends a life: 'Failure' (1)" in caplog.text
    assert "ignore, which changes nothing: 'check' (2)" in caplog.text


def test_a_type_outranks_a_description_which_is_heard_if_it_disagrees(cut, caplog):
    log = "unit,time,type,work\nP1,2024-02-20,{},{}\n"
    assert hours(cut(READINGS, log.format("Corrective", "bearing replaced")).runs) == TRUE
    assert not cut(READINGS, log.format("Replacement", "bearing seized")).runs[0].finished
    assert "'Replacement' is no failure, but column 'work' says 'bearing seized'" in caplog.text


def test_the_advice_for_unknown_words_and_units_works(cut):
    log = 'unit,time,event\nP1,2024-02-20,"Lager defekt, heiß"\nBoiler,2024-01-20,failure\n'
    with pytest.raises(InputError, match=r"line 3: the history has no unit 'Boiler'.*\n.*line 2") as error:
        cut(READINGS, log)
    flags = advised(error)
    assert not any(run.finished for run in cut(READINGS, log, **flags).runs)
    flags["log_events"] = tuple(pair.replace("=ignore", "=failure") for pair in flags["log_events"])
    assert hours(cut(READINGS, log, **flags).runs) == TRUE


def test_advice_keeps_what_was_settled_before(cut):
    log = "unit,time,event\nFeed pump,2024-02-20,Lager defekt\nP2,2024-01-20,Rundgang\n"
    settled = {"log_units": ("feed pump=P1",), "log_events": ("defekt=failure",)}
    with pytest.raises(InputError, match="'Rundgang'") as error:
        cut(READINGS, log, **settled)
    assert hours(cut(READINGS, log, **settled | advised(error)).runs) == TRUE


@pytest.mark.parametrize(
    ("log", "message", "layout"),
    [
        ("unit,date,event\nP1,02/03/2024,check\n", "--dates dmy", {"dates": "dmy"}),
        (
            "unit,a,b,event\nP1,2024-01-20,2024-01-21,check\n",
            "--log-columns",
            {"log_columns": ("unit", "a", "event")},
        ),
    ],
)
def test_what_is_ambiguous_is_settled_by_the_flag_that_is_named(cut, log, message, layout):
    with pytest.raises(InputError, match=message):
        cut(READINGS, log)
    assert len(cut(READINGS, log, **layout).runs) == 2


@pytest.mark.parametrize(
    ("log", "layout", "message"),
    [
        ("", {}, "has no header"),
        ("unit,time,cost\nP1,2024-02-20,120\n", {}, "add a column `event`"),
        ("P1,2024-02-20,failure\n", {}, "has no header"),
        ("unit,time,event\nP1,2024-02-20,failure\nP1,,failure\n", {}, "line 3 has no time"),
        ("unit,time,event\nP1,2024-02-20,failure\nP1,2024-02-31,failure\n", {}, "line 3: '2024-02-31'"),
        ("unit,time,event\nP1,2024-02-20,failure\nP1,120,failure\n", {}, "line 3"),
        ("unit,start,end,event\nP1,2024-02-20,2024-02-10,failure\n", {}, "ends before it begins"),
        ("unit,time,event\n", {"log_events": ("trip=bad",)}, "Choose from 'failure'"),
        ("unit,time,event\n", {"log_units": ("a=P9",)}, "Choose from 'P1', 'P2'"),
        ("unit,time,event\n", {"log_units": ("P9",)}, "takes pairs"),
        ("unit,time,event\n", {"failed": "current"}, "--failed does not apply"),
    ],
)
def test_a_mistake_is_named(cut, log, layout, message):
    with pytest.raises(InputError, match=message):
        cut(READINGS, log, **layout)
