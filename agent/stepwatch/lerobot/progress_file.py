"""The file of progress for each frame that LeRobot's reward-weighted training (RA-BC) reads."""

import logging
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stepwatch.messages import Reading
from stepwatch.recordings import Run
from stepwatch.recordings.episodes import Frames

log = logging.getLogger(__name__)


def write_progress(
    out: BinaryIO, frames: Frames, runs: Sequence[Run], readings: Sequence[Sequence[Reading]], model: str
) -> None:
    """A row for every frame of the data set. One of another task, or unfamiliar, gets NaN: no opinion."""
    progress = np.full(len(frames.whole("index")), np.nan, np.float32)
    for run, own in zip(runs, readings, strict=True):
        progress[run.rows] = [np.nan if each.status == "unfamiliar" else each.progress for each in own]
    if unknown := int(np.isnan(progress).sum()):
        log.warning(
            "%d of %d frames are unfamiliar or of another task: RA-BC will not weight them.",
            unknown,
            len(progress),
        )
    columns = {name: frames.whole(name) for name in ("index", "episode_index", "frame_index")}
    table = pa.table(
        {**columns, "progress_sparse": progress}, metadata={"reward_model_path": f"stepwatch:{model}"}
    )
    pq.write_table(table.sort_by("index"), out)
