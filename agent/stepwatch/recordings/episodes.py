"""LeRobot data sets of versions 2.0 to 3.0 and GR00T's variant, read without lerobot itself."""

import json
import logging
import re
from collections import Counter
from dataclasses import dataclass
from glob import glob
from pathlib import Path
from typing import Any

import numpy as np

from stepwatch.arrays import Doubles, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import find, listed, natural_order, require, require_channels
from stepwatch.recordings.numbers import as_floats
from stepwatch.recordings.order import restarts
from stepwatch.recordings.parquet import opened, vectors
from stepwatch.recordings.recording import Recording, Run
from stepwatch.values.words import count

log = logging.getLogger(__name__)

STATE_NAMES = ("observation.state", "state", "observation.joint_positions", "observation.qpos", "qpos")
BOOKKEEPING = ("episode_index", "frame_index", "index", "task_index", "timestamp")
LONGEST_STEP_FRAMES = 100  # timestamps that usually step further are in milliseconds, or finer


@dataclass(frozen=True)
class Frames:
    """Columns of every frame in a data set, each (frames, elements), in the order of episode and frame."""

    features: list[str]  # the columns that hold the state
    columns: dict[str, Doubles]

    def whole(self, name: str) -> Integers:
        """A bookkeeping column."""
        return self.columns[name][:, 0].astype(np.int64)


def read_episodes(folder: Path, layout: Layout) -> Recording:
    """A run for each episode, as a unit named by the episode's index. `rows` count the set's frames."""
    info = _json(folder / "meta" / "info.json")
    frames = read_frames(folder, layout)
    features = frames.features
    own = [
        (key, name) for key in features for name in _names(folder, info, key, frames.columns[key].shape[1])
    ]
    distinct = len({name for _, name in own}) == len(own)
    names = [name if distinct else f"{key.rpartition('.')[2]}.{name}" for key, name in own]
    values = as_floats(np.hstack([frames.columns[key] for key in features]))
    if layout.channels:
        numbered = [
            f"{key.removeprefix('observation.')}_{at}"
            for key in features
            for at in range(frames.columns[key].shape[1])
        ]
        names = numbered if set(layout.channels) <= set(numbered) - set(names) else names
        chosen = require_channels(layout.channels, names, str(folder), "channel", "--channels or --feature")
        values = values[:, [names.index(name) for name in chosen]]
    episodes = frames.whole("episode_index")
    groups = np.split(np.arange(len(episodes)), np.flatnonzero(np.diff(episodes)) + 1)
    if isinstance(total := info.get("total_episodes"), int) and len(groups) < total:
        log.warning("%s holds only %d of its %d episodes.", folder, len(groups), total)
    runs = tuple(
        Run(
            str(episodes[rows[0]]), _seconds(folder, info, frames, take), values[take], take, restarted=at > 0
        )
        for rows in _of_task(folder, frames, groups, layout)
        for at, take in enumerate(_takes(frames, rows))
    )
    if again := [run.unit for run in runs if run.restarted]:
        log.warning("%s: the time starts again within episode %s; each take is a run.", folder, listed(again))
    return Recording("lerobot", layout.channels or tuple(names), runs, None, "timestamp", dated=True)


def read_frames(folder: Path, layout: Layout) -> Frames:
    """The bookkeeping columns and the state. No other column is read, so images stay on the disk."""
    features = _features(folder, _json(folder / "meta" / "info.json"), layout)
    parts, foreign = [], []
    starts: dict[tuple[float, float], Path] = {}
    # Unlike `Path.rglob`, this follows linked folders and leaves out hidden ones.
    files = glob("**/*.parquet", root_dir=folder / "data", recursive=True)  # noqa: PTH207
    for found in sorted(files, key=natural_order):
        path = folder / "data" / found
        with opened(str(path), path) as file:
            present = file.schema_arrow.names
            numbered = re.fullmatch(r"episode_(\d+)", path.stem)
            if not set(features) <= set(present) or not (numbered or "episode_index" in present):
                foreign.append(path.name)
                continue
            table = file.read([name for name in dict.fromkeys([*BOOKKEEPING, *features]) if name in present])
            part = {name: vectors(f"{path}, feature {name!r}", table[name]) for name in table.column_names}
        if numbered:
            part.setdefault("episode_index", np.full((table.num_rows, 1), float(numbered[1])))
        if table.num_rows:
            _refuse_copies(path, part, starts)
            parts.append(part)
    if not parts:
        raise InputError(
            f"{folder / 'data'} has no Parquet file with frames of {listed(features)}. "
            "Copy the whole data set, or name another --feature."
        )
    if foreign:
        log.warning("Left out %s, which hold no frames of %s.", listed(foreign), listed(features))
    return Frames(features, _joined(folder, parts))


def _refuse_copies(path: Path, part: dict[str, Doubles], starts: dict[tuple[float, float], Path]) -> None:
    """`starts` holds the file in which each episode was seen to begin with a given frame."""
    episodes, rows = np.unique(part["episode_index"][:, 0], return_index=True)
    place = next(
        part[name] for name in ("frame_index", "index", "timestamp", "episode_index") if name in part
    )
    for episode, frame in zip(episodes.tolist(), place[rows, 0].tolist(), strict=True):
        if (other := starts.setdefault((episode, frame), path)) != path:
            raise InputError(f"episode {episode:.0f} is in both {other} and {path}. Move one out of data/.")


def _joined(folder: Path, parts: list[dict[str, Doubles]]) -> dict[str, Doubles]:
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    if uneven := [name for name in shared if len({part[name].shape[1] for part in parts}) > 1]:
        raise InputError(f"{folder}: {listed(uneven)} differs in length between files. Split the data set.")
    columns = {name: np.concatenate([part[name] for part in parts]) for name in shared}
    keys = [columns[name][:, 0] for name in ("frame_index", "episode_index") if name in columns]
    order = np.lexsort(keys)
    if (np.diff(np.array(keys)[:, order]) == 0).all(axis=0).any():  # a frame number comes twice in an episode
        order = np.lexsort([columns[name][:, 0] for name in ("index", "episode_index") if name in columns])
    columns = {name: column[order] for name, column in columns.items()}
    episodes, counted = columns["episode_index"][:, 0], np.arange(len(order), dtype=np.float64)
    columns.setdefault("index", counted[:, None])
    columns.setdefault("frame_index", (counted - np.searchsorted(episodes, episodes))[:, None])
    return columns


def _takes(frames: Frames, rows: Integers) -> list[Integers]:
    """An episode's frames, cut where they start again, as when one take was not cleared before the next."""
    clocks = [
        frames.columns[name][rows, 0] for name in ("frame_index", "timestamp") if name in frames.columns
    ]
    return np.split(rows, next(filter(None, map(restarts, clocks)), []))


def _json(path: Path, *, lines: bool = False) -> Any:
    try:
        text = path.read_text(encoding="utf-8-sig")
        content = [json.loads(line) for line in (text.split("\n") if lines else [text]) if line.strip()]
    except ValueError as error:
        raise InputError(f"{path} is not JSON ({error}). Copy the data set again.") from None
    if not all(isinstance(item, dict) for item in content) or not (content or lines):
        raise InputError(f"{path} is not as LeRobot writes it. Copy the data set again.")
    return content if lines else content[0]


def _features(folder: Path, info: dict[str, Any], layout: Layout) -> list[str]:
    """The features that hold the robot's state: one as a rule, or one for each limb."""
    described = info.get("features")
    if not isinstance(described, dict) or not all(isinstance(each, dict) for each in described.values()):
        raise InputError(f"{folder / 'meta/info.json'} is not as LeRobot writes it. Copy the data set again.")
    numeric = [
        key
        for key, feature in described.items()
        if key not in BOOKKEEPING and re.match("float|u?int|bool", str(feature.get("dtype")))
    ]
    if layout.feature:
        return require(layout.feature.split(","), numeric, str(folder), "numeric feature", "--feature")
    if state := next((key for name in STATE_NAMES if (key := find(name, numeric))), None):
        return [state]
    if limbs := [key for key in numeric if re.match(r"(observations?\.)?states?\.", key)]:
        return limbs
    observed = [key for key in numeric if key.startswith("observation")]
    if len(observed) != 1:
        raise InputError(
            f"{folder} has no observation.state. Name the feature that holds the joints with --feature: "
            f"it has {listed(numeric) or 'none with numbers'}."
        )
    return observed


def _names(folder: Path, info: dict[str, Any], key: str, width: int) -> list[str]:
    """A feature's own names if they fit, else those of GR00T's modality.json, else numbered ones."""
    names = _flattened(info["features"][key].get("names"))
    if len(names) == width and 2 * len(set(names)) >= width and (width == 1 or len(set(names)) > 1):
        if twins := [name for name, times in Counter(names).items() if times > 1]:
            log.warning(
                "%s names %s twice in %s. The second is read with _2 added.", folder, listed(twins), key
            )
        return [f"{name}_{n + 1}" if (n := names[:at].count(name)) else name for at, name in enumerate(names)]
    stem = key.removeprefix("observation.")
    names = [f"{stem}_{at}" for at in range(width)]
    modality = folder / "meta" / "modality.json"
    try:
        for limb, span in (_json(modality).get(stem, {}) if modality.is_file() else {}).items():
            if span.get("original_key", key) == key:
                for at in range(span.get("start", 0), min(span.get("end", 0), width)):
                    names[at] = f"{limb}_{at - span.get('start', 0)}"
    except (AttributeError, TypeError, IndexError):
        raise InputError(
            f"{modality} is not as GR00T writes it. Give each limb a start and an end."
        ) from None
    return names


def _flattened(names: Any) -> list[str]:
    """Names come as a list, a list in a list, lists under headings, or a map from name to position."""
    if isinstance(names, dict):
        positions = all(isinstance(value, int) for value in names.values())
        names = sorted(names, key=names.__getitem__) if positions else list(names.values())
    if isinstance(names, list):
        return [name for item in names for name in _flattened(item)]
    return [] if names is None else [str(names)]


def _seconds(folder: Path, info: dict[str, Any], frames: Frames, rows: Integers) -> Doubles:
    """An episode's timestamps, or its frame numbers over the frame rate where those are not its seconds."""
    fps = info.get("fps")
    rate = float(fps) if isinstance(fps, int | float) and fps > 0 else 0.0
    if "timestamp" in frames.columns:
        # Timestamps are float32, which turns 0.1 into 0.10000000149.
        times: Doubles = frames.columns["timestamp"][rows, 0].round(6)
        advance = np.isfinite(times).all() and (np.diff(times) >= 0).all() and times[-1] > times[0]
        if advance and (not rate or 0 < np.median(np.diff(times)) * rate < LONGEST_STEP_FRAMES):
            return times
    if not rate:
        raise InputError(f"{folder} has no usable timestamps. Give its frame rate as fps in meta/info.json.")
    return frames.whole("frame_index")[rows] / rate


def _of_task(folder: Path, frames: Frames, episodes: list[Integers], layout: Layout) -> list[Integers]:
    """The episodes of one task. An episode belongs to the task that it begins with."""
    texts = _task_texts(folder)
    if "task_index" in frames.columns:
        indices = frames.whole("task_index")[[rows[0] for rows in episodes]].tolist()
    else:
        indices = _tasks_of_episodes(folder, frames.whole("episode_index")[[r[0] for r in episodes]], texts)
    tasks = {index: texts.get(index, f"task {index}") for index in sorted(set(indices))}
    chosen = list(tasks)
    if layout.task is not None:
        wanted = layout.task.casefold()
        exact = [index for index, text in tasks.items() if wanted in (str(index), text.casefold())]
        chosen = exact or [index for index, text in tasks.items() if wanted in text.casefold()]
    if len(chosen) != 1 and layout.task != "all":
        cause = f"--task {layout.task!r} fits {len(chosen)} of them" if layout.task else "a model knows one"
        menu = "".join(
            f"\n  {at}  {text!r} ({count(indices.count(at), 'episode')})" for at, text in tasks.items()
        )
        raise InputError(
            f"{folder} holds {count(len(tasks), 'task')}, and {cause}. Choose with --task NUMBER, "
            f"or with --task all if they are one job in other words:{menu}"
        )
    return [rows for rows, at in zip(episodes, indices, strict=True) if layout.task == "all" or at in chosen]


def _task_texts(folder: Path) -> dict[int, str]:
    rows = _meta_rows(folder, "tasks", "tasks.parquet", ["task_index", "task", "__index_level_0__"])
    return {
        row.get("task_index", at): str(row.get("task") or row.get("__index_level_0__"))
        for at, row in enumerate(rows)
    }


def _tasks_of_episodes(folder: Path, episodes: Integers, texts: dict[int, str]) -> list[int]:
    rows = _meta_rows(folder, "episodes", "episodes/*/*.parquet", ["episode_index", "tasks"])
    index_of = {text: index for index, text in texts.items()}
    first = {row.get("episode_index"): _flattened(row.get("tasks"))[:1] for row in rows}
    return [index_of.get("".join(first.get(episode, [])), 0) for episode in episodes.tolist()]


def _meta_rows(folder: Path, name: str, pattern: str, columns: list[str]) -> list[dict[str, Any]]:
    """A table under meta/, which version 2 keeps as JSON Lines and version 3 as Parquet."""
    rows: list[dict[str, Any]] = []
    for path in sorted((folder / "meta").glob(pattern)):
        with opened(str(path), path) as file:
            rows += file.read([column for column in columns if column in file.schema_arrow.names]).to_pylist()
    lines = folder / "meta" / f"{name}.jsonl"
    return rows or (_json(lines, lines=True) if lines.is_file() else [])
