"""ROS 1 and ROS 2 bags, through rosbags. Channels get the names that they have in a live message."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.errors import InputError
from stepwatch.recordings.hub import BAG_ENDINGS, FILE_ENDINGS
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import find, natural_order, require
from stepwatch.recordings.numbers import as_floats
from stepwatch.recordings.recording import Recording, Run
from stepwatch.values.words import count

log = logging.getLogger(__name__)

JOINT_STATE = "sensor_msgs/msg/JointState"
SUFFIX_OF_FIELD = {"position": "pos", "velocity": "vel", "effort": "effort"}
LONGEST_ARRAY = 64  # a longer one is an image or a scan
LONGEST_SETBACK_SECONDS = 1.0  # publishers that share a topic overtake one another by less


def find_bags(path: Path) -> list[Path]:
    """The bags that a path is or holds. A folder with as many tables as bags is one of tables."""
    if not path.is_dir():
        return [path] if path.suffix in BAG_ENDINGS else []
    files = [file for file in path.rglob("[!.]*") if file.is_file()]
    stores = [file for file in files if file.name.removesuffix(".zstd").endswith(BAG_ENDINGS)]
    bags = {
        file.parent if file.suffix != ".bag" and (file.parent / "metadata.yaml").is_file() else file
        for file in stores
    }
    tables = [file for file in files if file.suffix.lower() in FILE_ENDINGS and file.suffix != ".txt"]
    return sorted(bags, key=lambda bag: natural_order(str(bag))) if len(bags) > len(tables) else []


def read_bags(path: Path, bags: Sequence[Path], layout: Layout) -> Recording:
    """A run for each bag, as a unit named by the bag's path, with a sample for each message of one topic."""
    wanted = layout.table
    read: list[tuple[Path, Doubles, dict[str, Floats]]] = []
    for bag in bags:
        with _opened(bag) as reader:
            if read and not any(
                _is_topic(each.topic, wanted) and each.msgcount for each in reader.connections
            ):
                log.warning("Left out %s, which has no message on %r.", bag, wanted)
                continue
            wanted = _topic(bag, reader, wanted)
            read.append((bag, *_messages(bag, reader, wanted)))
    names = sorted({name for _, _, columns in read for name in columns}, key=_in_order)
    if not names:
        raise InputError(
            f"{path}: the messages on {wanted!r} hold no numbers. Name another topic with --table."
        )
    chosen = _chosen(path, names, layout)
    runs, first = [], 0
    for bag, times, columns in read:
        absent = np.full(len(times), np.nan, np.float32)
        values = np.column_stack([columns.get(name, absent) for name in chosen])
        unit = bag.relative_to(path) if bag != path else Path(path.resolve().name)
        name = (unit if bag.is_dir() else unit.with_suffix("")).as_posix()
        order = np.argsort(times, kind="stable")
        runs.append(Run(name, times[order], values[order], first + order))
        first += len(times)
    log.info("Read %s on %r from %s.", count(first, "message"), wanted, count(len(runs), "bag"))
    return Recording("bag", layout.channels or tuple(chosen), tuple(runs), None, "time", dated=True)


@contextmanager
def _opened(bag: Path) -> Iterator[Any]:
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    try:
        # Before Iron, a ROS 2 bag does not define its messages.
        with AnyReader([bag], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            yield reader
    except (InputError, PermissionError):
        raise
    except Exception as error:  # rosbags passes on whatever SQLite and the decompressors raise
        raise InputError(
            f"{bag} cannot be read as a ROS bag ({str(error)[:200]!r}). Copy it again; if its recording was "
            "interrupted, repair it with `rosbag reindex`, `ros2 bag reindex` or `mcap recover`."
        ) from None


def _is_topic(topic: str, wanted: str | None) -> bool:
    return topic.strip("/") == (wanted or "").strip("/")


def _topic(bag: Path, reader: Any, wanted: str | None) -> str:
    """The one that is named, or else the only one of joints, or /joint_states, or the only one of all."""
    sizes: Counter[str] = Counter()
    for connection in reader.connections:
        sizes[connection.topic] += connection.msgcount
    types = {each.topic: each.msgtype for each in reader.connections if sizes[each.topic]}
    if not types:
        raise InputError(f"{bag} holds no message. Record it again.")
    joints = [topic for topic, kind in types.items() if kind == JOINT_STATE]
    named = [topic for topic in types if _is_topic(topic, wanted or "joint_states")]
    found: list[str] = named if wanted else named or joints or list(types)
    if len(found) != 1:
        menu = "".join(
            f"\n  {topic!r} ({kind!r}, {count(sizes[topic], 'message')})" for topic, kind in types.items()
        )
        cause = f"has no message on {wanted!r}" if wanted else "has several topics"
        raise InputError(f"{bag} {cause}. Choose one with --table TOPIC:{menu}")
    if types[found[0]] not in reader.typestore.fielddefs:
        raise InputError(
            f"{bag} does not define {types[found[0]]!r}, the type of {found[0]!r}. Record it as MCAP, which "
            "does, or name another topic with --table."
        )
    return found[0]


def _messages(bag: Path, reader: Any, topic: str) -> tuple[Doubles, dict[str, Floats]]:
    """The time of each message, and each channel. One that a message lacks keeps its last value."""
    received, stamps = [], []
    groups: dict[tuple[str, ...], tuple[list[int], list[Doubles]]] = defaultdict(lambda: ([], []))
    connections = [connection for connection in reader.connections if connection.topic == topic]
    for row, (connection, nanoseconds, data) in enumerate(reader.messages(connections)):
        message = reader.deserialize(data, connection.msgtype)
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        received.append(nanoseconds / 1e9)
        stamps.append(stamp.sec + stamp.nanosec / 1e9 if stamp else 0.0)
        numbers = dict(_joints(message) if connection.msgtype == JOINT_STATE else _numbers(message, ""))
        rows, values = groups[tuple(numbers)]
        rows.append(row)
        values.append(np.fromiter(numbers.values(), np.float64))
    columns: dict[str, Floats] = defaultdict(lambda: np.full(len(received), np.nan, np.float32))
    sent: dict[str, Any] = defaultdict(lambda: np.zeros(len(received), np.int64))
    for names, (rows, values) in groups.items():
        for name, column in zip(names, as_floats(np.array(values)).T, strict=True):
            columns[name][rows], sent[name][rows] = column, rows
    held = {name: column[np.maximum.accumulate(sent[name])] for name, column in columns.items()}
    return _times(bag, np.array(stamps), np.array(received)), held


def _times(bag: Path, stamps: Doubles, received: Doubles) -> Doubles:
    """The messages' own stamps, as live, unless they stand still or go back."""
    steps = np.diff(stamps, prepend=0)
    if steps[-len(steps) // 2 :].any() and steps.min() > -LONGEST_SETBACK_SECONDS:
        return stamps
    if stamps.any():
        log.info("%s: the messages' stamps are no clock, so the times of recording are used.", bag)
    return received


def _joints(message: Any) -> Iterator[tuple[str, float]]:
    """Drivers order joints as they like, and leave empty what they do not measure."""
    for field, suffix in SUFFIX_OF_FIELD.items():
        values = getattr(message, field)
        if len(values) == len(message.name):
            yield from zip((f"{joint}.{suffix}" for joint in message.name), values.tolist(), strict=True)


def _numbers(value: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, int | float):
        yield path.lstrip("."), value
    elif isinstance(value, list | np.ndarray) and len(value) <= LONGEST_ARRAY:
        for index, item in enumerate(value if isinstance(value, list) else value.tolist()):
            yield from _numbers(item, f"{path}.{index}")
    elif is_dataclass(value):
        for name in (field.name for field in fields(value)):
            if not (name.isupper() or name in ("header", "layout") or name.endswith("covariance")):
                yield from _numbers(getattr(value, name), f"{path}.{name}")


def _in_order(name: str) -> tuple[int, list[str | int]]:
    suffixes, suffix = list(SUFFIX_OF_FIELD.values()), name.rpartition(".")[2]
    return suffixes.index(suffix) if suffix in suffixes else 0, natural_order(name)


def _chosen(path: Path, names: list[str], layout: Layout) -> list[str]:
    """A joint's position also answers to `elbow` and `elbow.position`, as it does live."""
    if layout.channels:
        spelled = [
            find(name, names) or find(f"{name.removesuffix('.position')}.pos", names) or name
            for name in layout.channels
        ]
        return require(spelled, names, str(path), "channel", "--channels or --table")
    if layout.feature:
        present = [
            field for field, end in SUFFIX_OF_FIELD.items() if any(n.endswith(f".{end}") for n in names)
        ]
        wanted = require(layout.feature.split(","), present, str(path), "field of joints", "--feature")
        return [name for name in names if name.rpartition(".")[2] in map(SUFFIX_OF_FIELD.get, wanted)]
    return names
