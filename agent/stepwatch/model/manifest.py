"""`manifest.json`: everything about a model that is not a weight."""

from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stepwatch.messages import Clock, Kind

FORMAT = 2

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1)]


class Phase(Struct, frozen=True, forbid_unknown_fields=True):
    """A stretch of progress that lasts until the next phase starts. Users may edit both fields."""

    name: Annotated[str, Meta(min_length=1)]
    start: Annotated[float, Meta(ge=0, lt=1)]


class Calibration(Struct, frozen=True):
    """How the latent's raw angle became `theta`, and `theta` a share of the run. The graphs apply both."""

    centre: float  # radians: the middle of the arc that runs travel; the branch cut lies opposite
    direction: int  # 1, or -1 where runs travel clockwise
    angles: tuple[float, ...]  # `theta` at evenly spaced shares of the run, from 0 to 1


class Idle(Struct, frozen=True, forbid_unknown_fields=True):
    """A machine is off while `at_least` so many channels are `below` their levels. With none, it never is."""

    below: dict[str, float] = {}
    at_least: Count = 1
    warm_up: Annotated[float, Meta(ge=0)] = 0  # on the model's clock: passed over after a stop that long


class Figure(Struct, frozen=True):
    """A measured value beside the plain baseline that it should beat."""

    name: str
    label: str
    value: float | None
    baseline: float | None = None
    unit: Literal["", "share", "clock"] = ""  # none; a share of 1; an amount on the model's clock


class Validation(Struct, frozen=True):
    """What training measured on the units that it held out."""

    units: tuple[str, ...] = ()
    baseline: str = ""  # what the figures are compared with: "age alone", "a clock"
    figures: tuple[Figure, ...] = ()
    fit: bool = False  # whether the model clearly beat that baseline
    verdict: str = ""
    notices: tuple[str, ...] = ()


class Manifest(Struct, frozen=True, kw_only=True):
    """Describes the two graphs beside it."""

    format: int = FORMAT
    id: str = ""
    checksums: dict[str, str] = {}  # file name -> SHA-256
    kind: Kind
    clock: Clock
    channels: tuple[str, ...]  # what the encoder reads, in order
    recorded_channels: tuple[str, ...]  # all that the recording had, in order: a bare array may hold either
    unit_column: str | None
    time_column: str | None
    window: Count  # steps
    period: Positive  # from one step to the next, on the model's clock
    sample_period: Positive  # of the recording: assumed for a sample that carries no time
    horizon: Positive  # the cap on `remaining`
    typical_run: Positive  # the median length of a run, on the model's clock
    run_lengths: Annotated[tuple[float, ...], Meta(min_length=1)]  # evenly spaced quantiles of the same
    first_count: float | None  # where the counter of every training run began, if they agreed
    modes: int  # operating conditions
    failure_modes: tuple[str, ...]
    phases: tuple[Phase, ...]
    calibration: Calibration
    signals: tuple[str, ...]  # the columns of the tracker's `estimates`
    example: tuple[float, ...]  # a real sample, in channel order
    stalled: Positive | None = None  # how long a robot may stand still in mid-task, unless a setting says
    validation: Validation = Validation()
    trained_on: tuple[str, ...] = ()  # a fingerprint of each run, by which `evaluate` knows it again
    averaged: bool = False  # a step is the mean of a period's samples
    idle: Idle | None = None  # for a machine; format 1 has none
    conditions: tuple[str, ...] = ()  # the channels on which a machine's normal depends
    learning: float | None = None  # for how long a machine learns its own level, on the model's clock

    @property
    def healthy(self) -> bool:
        """Whether it was trained with no failure, and so has no progress, phases or remaining life."""
        return self.signals == ("anomaly",)

    def __post_init__(self) -> None:
        starts = [phase.start for phase in self.phases]
        if self.idle and not self.idle.below.keys() <= set(self.channels):
            raise ValueError("`idle` must name channels of the model")
        if starts[:1] != ([] if self.healthy else [0]) or any(a >= b for a, b in pairwise(starts)):
            raise ValueError("the first phase must start at 0, and each other after the one before it")
        if len({phase.name for phase in self.phases}) < len(self.phases):
            raise ValueError("each phase needs a name of its own")

    @property
    def converts_hours(self) -> bool:
        """Whether a time such as `time (h)` is read as seconds. Format 1 was trained on it as it stands."""
        return self.clock == "seconds" and self.format > 1
