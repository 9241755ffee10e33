"""The model folders, checkpoints and saved units of format 2 open whole, and give their stored readings."""

import json

import msgspec
import numpy as np
import pytest

from stepwatch import Monitor
from stepwatch.model.folder import ENCODER, TRACKER, Model
from stepwatch_training.checkpoint import Checkpoint
from tests.fixtures.format_2 import FOLDER, SORTS, halves, summary
from tests.monitor.feeding import feed

each_sort = pytest.mark.parametrize("sort", SORTS)


def assert_as_stored(readings, sort):
    found, stored = summary(readings), json.loads((FOLDER / f"{sort}-readings.json").read_text())
    assert found["events"] == stored["events"] != []
    np.testing.assert_allclose(*(np.array(each["numbers"], float) for each in (found, stored)), 0.02, 0.01)


@each_sort
def test_a_saved_unit_loses_no_field_and_goes_on(sort):
    monitor, saved = Monitor.load(FOLDER / sort), (FOLDER / f"{sort}-unit.msgpack").read_bytes()
    monitor.restore("u", saved)
    stored, kept = (msgspec.msgpack.decode(data) for data in (saved, monitor.save("u")))
    assert (stored[0], monitor.manifest.format) == (2, 2)
    assert kept[4] | stored[4] == kept[4]
    assert_as_stored(feed(monitor, *halves(sort)[1]), sort)


@each_sort
def test_a_checkpoint_exports_the_same_model(sort):
    checkpoint = Checkpoint.load(FOLDER / sort / "checkpoint.pt")
    graphs, (first, second) = checkpoint.graphs(), halves(sort)
    monitor = Monitor(Model(checkpoint.manifest, graphs[ENCODER], graphs[TRACKER]))
    feed(monitor, *first)
    assert_as_stored(feed(monitor, *second), sort)
