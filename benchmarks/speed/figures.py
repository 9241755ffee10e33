"""What a measurement yields, and how it is printed."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.speed.load import Load
from stepwatch.model.folder import read_manifest
from stepwatch.recordings import Layout, Recording, read_recording


@dataclass(frozen=True)
class Figure:
    """A value, with the bound that it should keep if it has one."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        """A row of a Markdown table."""
        target = ""
        if self.at_least is not None:
            target = f"at least {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            target = f"at most {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        value = f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {f'{value} {self.unit}'.strip()} | {target} |"


@dataclass(frozen=True)
class Setup:
    """The models and recordings to measure with."""

    engine_model: Path
    engine_data: Path
    robot_model: Path
    robot_data: Path
    effort: float = 1.0  # scales every count and duration

    @cached_property
    def load(self) -> Load:
        return Load(read_recording(self.engine_data))

    @cached_property
    def episodes(self) -> Recording:
        return read_recording(self.robot_data, Layout().for_model(read_manifest(self.robot_model)))

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.effort))
