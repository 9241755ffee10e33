"""From a path to a recording."""

from dataclasses import replace
from pathlib import Path

from stepwatch.recordings.bags import find_bags, read_bags
from stepwatch.recordings.hub import is_lerobot, locate
from stepwatch.recordings.joints import by_joint_name
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.long_form import widen
from stepwatch.recordings.maintenance.cutting import cut_by_log
from stepwatch.recordings.names import require
from stepwatch.recordings.recording import Recording, Source
from stepwatch.recordings.roles import find_roles
from stepwatch.recordings.runs import split_runs
from stepwatch.recordings.samples import read_samples
from stepwatch.recordings.sources import open_table

WORKED_OUT = Layout()
TABLE_FIELDS = (
    "unit", "time", "run", "failed", "table", "long", "encoding", "decimal", "dates", "log",
    "timezone", "order", "quality",
)  # fmt: skip
LOG_FIELDS = ("log_columns", "log_events", "log_units")
LEROBOT_FIELDS = ("task", "feature")
NOT_OF_BAGS = ("task", *(field for field in TABLE_FIELDS if field != "table"))


def read_recording(path: str | Path, layout: Layout = WORKED_OUT) -> Recording:
    """Read a table, a folder of tables, a C-MAPSS file, ROS bags, or a LeRobot data set by its folder or id.

    What had to be assumed is logged. What cannot safely be assumed raises an InputError that names the flag.
    """
    path = locate(path)
    if layout.log:
        layout.refuse(("failed", "run"), "the log says where runs end, and how")
    else:
        layout.refuse(LOG_FIELDS, "there is no --log")
    if is_lerobot(path):
        from stepwatch.recordings.episodes import read_episodes

        layout.refuse(TABLE_FIELDS, f"{path} is a LeRobot data set")
        recording = read_episodes(path, layout)
    elif bags := find_bags(path):
        layout.refuse(NOT_OF_BAGS, f"{path} is read as ROS bags")
        recording = read_bags(path, bags, layout)
    else:
        layout.refuse(LEROBOT_FIELDS, f"{path} is not a LeRobot data set")
        recording = _read_table(path, layout)
    if layout.log:
        recording = cut_by_log(recording, Path(layout.log), layout)
    last_run = {run.unit: run for run in recording.runs}
    unfinished = require(layout.unfinished, list(last_run), str(path), "unit", "--unfinished")
    runs = [
        replace(run, finished=False) if run.unit in unfinished and run is last_run[run.unit] else run
        for run in recording.runs
    ]
    return replace(recording, runs=tuple(runs))


def _read_table(path: Path, layout: Layout) -> Recording:
    table = by_joint_name(open_table(path, layout), layout)
    roles = find_roles(table, layout)
    samples = read_samples(table, roles, layout)
    if roles.tag:
        samples = widen(table, roles, samples, layout)
    if roles.unit or roles.tag:  # no other column can be the unit, so their memory may go
        table = replace(table, columns={})
    runs, stamps = split_runs(table, roles, samples, layout)
    source: Source = "cmapss" if table.cmapss else "table"
    return Recording(
        source,
        samples.channels,
        tuple(runs),
        roles.unit,
        roles.time,
        samples.dated,
        layout.encoding,
        stamps=stamps,
    )
