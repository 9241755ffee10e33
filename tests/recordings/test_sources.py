import io
import zipfile
from datetime import UTC, datetime

import openpyxl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from stepwatch import InputError
from stepwatch.recordings import Layout, read_recording
from tests.recordings.contents import CLEAN, CLEAN_RUNS, contents, outline

ROWS = [
    [unit, time, *row] for unit, times, values in CLEAN_RUNS for time, row in zip(times, values, strict=True)
]
HEADER = ["unit", "time", "temp", "speed"]


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def parquet(table):
    saved = io.BytesIO()
    pq.write_table(table, saved)
    return saved.getvalue()


def archive(files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return saved.getvalue()


@pytest.fixture
def folder(tmp_path):
    def save_and_read(files, **layout):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        return read_recording(tmp_path, Layout(**layout))

    return save_and_read


def test_a_workbook_with_titles_a_margin_and_notes_reads_as_the_clean_table(read):
    rows = [["Pump log"], [], *([None, *row] for row in [HEADER, *ROWS])]
    assert contents(read(workbook(About=[["Logged on site"]], Data=rows), "log.xlsx")) == CLEAN_RUNS


def test_a_workbooks_dates_and_numbers_typed_as_text_are_read(read):
    rows = [["time", "x"], [datetime(2024, 3, 1), 1.5], [datetime(2024, 3, 2, 0, 1), "2,5"]]
    assert contents(read(workbook(Data=rows), "log.xlsx")) == [
        ("log", [1709251200, 1709337660], [[1.5], [2.5]])
    ]


def test_a_workbooks_text_may_group_thousands_but_its_numbers_never_do(read):
    rows = [["time", "typed", "grouped", "number"], [1, "2,5", "1.125", 1.125], [2, "3,5", "1.250", 2.375]]
    assert read(workbook(Data=rows), "log.xlsx").runs[0].values[0].tolist() == [2.5, 1125, 1.125]


def test_like_sheets_are_runs(read):
    sheets = {name: [["time", "x"], [1, 5], [2, 6]] for name in ("left", "right")}
    assert outline(read(workbook(**sheets), "log.xlsx")) == [("left", [1, 2]), ("right", [1, 2])]


def test_unlike_sheets_are_asked_about(read):
    saved = workbook(Data=[HEADER, *ROWS], Costs=[["part", "price"], ["seal", 4], ["shaft", 90]])
    with pytest.raises(InputError, match=r"'Data', 'Costs' with --table"):
        read(saved, "log.xlsx")
    assert contents(read(saved, "log.xlsx", table="data")) == CLEAN_RUNS


def test_parquet_reads_as_the_clean_table(read):
    assert contents(read(parquet(pa.csv.read_csv(io.BytesIO(CLEAN.encode()))), "log.parquet")) == CLEAN_RUNS


def test_parquets_own_types_are_understood(read):
    table = {
        "unit": pa.array([2**60 + 1] * 2),
        "when": pa.array([datetime(2024, 3, day, tzinfo=UTC) for day in (1, 2)], pa.timestamp("ns", "UTC")),
        "q": [[1.0, 2.0], None],
        "open": [True, None],
        "site": pa.array(["north", None]).dictionary_encode(),
        "photo": [b"\0", b"\1"],
    }
    recording = read(parquet(pa.table(table)), "log.parquet")
    assert recording.channels == ("q_0", "q_1", "open")
    assert contents(recording) == [(str(2**60 + 1), [1709251200, 1709337600], [[1, 2, 1], [None] * 3])]


@pytest.mark.parametrize(
    "saved", [b"PAR1 cut short", archive({"xl/workbook.xml": "<"}), b"PK\x03\x04 cut short"]
)
def test_a_damaged_file_is_a_mistake_in_the_input(read, saved):
    with pytest.raises(InputError, match="again"):
        read(saved)


def test_nasas_nested_zip_asks_which_subset_and_reads_it(read):
    engine = "".join(f"1 {cycle} " + "0.5 " * 24 + " \n" for cycle in (1, 2))
    files = {
        "train_FD001.txt": engine,
        "test_FD001.txt": engine,
        "RUL_FD001.txt": "9\n",
        "readme.txt": "Hello",
    }
    saved = archive({"6. Turbofan/CMAPSSData.zip": archive(files)})
    with pytest.raises(InputError, match="--table: 'test_FD001', 'train_FD001'"):
        read(saved, "nasa.zip")
    recording = read(saved, "nasa.zip", table="train_FD001")
    assert (recording.source, outline(recording)) == ("cmapss", [("1", [1, 2])])


def test_each_file_of_a_folder_is_a_unit_of_its_name(folder):
    run = "time,x\n1,5\n2,6\n"
    clutter = {"README.txt": "Hello", "._run2.csv": "\0", "~$run2.xlsx": "", "plot.png": ""}
    recording = folder({"run10.csv": run, "run2.csv": run, "spare/run2.csv": run, **clutter})
    assert [(run.unit, run.rows.tolist()) for run in recording.runs] == [
        ("run2", [0, 1]),
        ("run10", [2, 3]),
        ("spare/run2", [4, 5]),
    ]


def test_files_may_differ_in_column_order_spelling_and_decimal_mark(folder):
    recording = folder({"a.csv": "time,x,y\n1,0.5,2\n", "b.csv": "Y;Time;X;z\n4;1;1,5;9\n"})
    assert contents(recording) == [("a", [1], [[0.5, 2, None]]), ("b", [1], [[1.5, 4, 9]])]


def test_a_date_order_that_one_file_shows_holds_for_the_others(folder):
    recording = folder({"a.csv": "time,x\n01/02/2024,5\n", "b.csv": "time,x\n13/02/2024,5\n"})
    assert recording.runs[0].times[0] == 1706745600


@pytest.mark.parametrize(
    ("later", "runs"), [((1, 2), [[1, 2], [1, 2]]), ((50, 51), [[1, 2], [50, 51]]), ((3, 4), [[1, 2, 3, 4]])]
)
def test_a_units_next_file_is_a_new_run_unless_it_carries_straight_on(folder, later, runs):
    files = {"1.csv": "unit,time,x\na,1,5\na,2,5\n", "2.csv": "unit,time,x\na,{},5\na,{},5\n".format(*later)}
    assert [times for _, times in outline(folder(files))] == runs


def test_daily_exports_of_a_fleet_are_one_run_for_each_unit(folder):
    files = {f"day{day}.csv": f"unit,time,x\na,{day}0,5\nb,{day}0,6\n" for day in (1, 2)}
    assert outline(folder(files)) == [("a", [10, 20]), ("b", [10, 20])]


def test_a_mistake_in_a_folder_names_its_file_and_line(folder):
    with pytest.raises(InputError, match=r"b\.csv, line 3 has no time"):
        folder({"a.csv": "time,x\n1,5\n", "b.csv": "time,x\n1,5\n,6\n"})


def test_a_table_of_something_else_in_a_folder_is_not_read_as_a_run(folder):
    files = {"run1.csv": "time,x\n1,5\n", "run2.csv": "time,x\n1,6\n", "units.csv": "name,rpm\nrun1,1800\n"}
    with pytest.raises(InputError, match=r"'units\.csv' has other columns.*--table"):
        folder(files)
    assert len(folder(files, table="run*").runs) == 2


def test_notes_and_runs_without_a_sample_are_left_out_of_a_folder_with_a_notice(folder, caplog):
    run = "time,x\n1,5\n"
    files = {
        "notes.txt": "The seal broke.\n",
        "run1.csv": run,
        "run2.csv": "time,x\n",
        "run3.csv": run,
        "run4.csv": "",
    }
    assert outline(folder(files)) == [("run1", [1]), ("run3", [1])]
    assert all(f"left out {name!r}" in caplog.text for name in ("notes.txt", "run2.csv", "run4.csv"))


def test_a_folder_without_a_sample_is_refused(folder):
    with pytest.raises(InputError, match="no rows"):
        folder({"run1.csv": "", "run2.csv": "time,x\n"})
