"""A ROS JointState as `rostopic echo -p` writes it: `name0` says whose `position0` is, row by row."""

import re
from dataclasses import replace

import numpy as np

from stepwatch.errors import InputError
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.rows import FIGURES
from stepwatch.recordings.table import BETWEEN_CELLS, Table
from stepwatch.values.names import JOINT_ARRAYS

ELEMENT = re.compile(rf"(?:.*[./])?(name|{'|'.join(JOINT_ARRAYS)})[._\[]?(\d+)\]?")


def by_joint_name(table: Table, layout: Layout) -> Table:
    """A column for each joint, named as in a live message, in whatever order each row lists them."""
    numbered = {
        (found[1], int(found[2])): title for title in table.columns if (found := ELEMENT.fullmatch(title))
    }
    places = [place for array, place in numbered if array == "name"]
    arrays = [array for array in JOINT_ARRAYS if all((array, place) in numbered for place in places)]
    if not places or not arrays:
        return table
    names = np.array([table.cells(numbered["name", place]) for place in places])  # (places, rows)
    joints = [name for name in dict.fromkeys(names.T.ravel().tolist()) if name]
    if figures := [name for name in joints if FIGURES.fullmatch(name) and not name.isdigit()]:
        row = int((names == figures[0]).any(axis=0).argmax())
        raise InputError(
            f"{table.place(row)} lists fewer joints than the header, so its cells have slipped. "
            "Record each publisher's joints on their own, or give the bag itself."
        )
    columns = {title: column for title, column in table.columns.items() if title not in numbered.values()}
    for array in arrays:
        cells = np.array([table.cells(numbered[array, place]) for place in places])
        for at, joint in enumerate(joints):
            own = np.where(
                (names == joint).any(axis=0),
                cells[(names == joint).argmax(axis=0), np.arange(cells.shape[1])],
                "",
            )
            # A model that was trained on the numbered columns finds them in the order of the first row.
            asked = at < len(places) and numbered[array, places[at]] in (layout.channels or ())
            title = numbered[array, places[at]] if asked else f"{joint}.{JOINT_ARRAYS[array]}"
            columns[title] = BETWEEN_CELLS.join(own.tolist())
    return replace(table, columns=columns)
