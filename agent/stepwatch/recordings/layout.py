"""What a user, or a model, says about a recording that the file itself leaves open."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.values.dates import DateOrder
from stepwatch.values.numbers import Decimal
from stepwatch.values.words import count

RowOrder = Literal["file", "time"]


@dataclass(frozen=True)
class Layout:
    """Whatever is None is worked out from the file. Each field up to `log_units` is the flag of its name."""

    unit: str | None = None
    time: str | None = None
    channels: tuple[str, ...] | None = None
    run: str | None = None
    failed: str | None = None
    unfinished: tuple[str, ...] = ()
    task: str | None = None
    feature: str | None = None
    table: str | None = None
    long: tuple[str, ...] | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    dates: DateOrder | None = None
    timezone: str | None = None
    order: RowOrder | None = None
    quality: str | None = None
    log: str | None = None
    log_columns: tuple[str, ...] | None = None
    log_events: tuple[str, ...] | None = None
    log_units: tuple[str, ...] | None = None
    # A model's columns are tried first, but a file that calls them `unit` and `time` is read as well.
    remembered_unit: str | None = None
    remembered_time: str | None = None
    sample_period: float | None = None  # the seconds between rows that carry no time
    unconverted: str | None = None  # a time column that the model knows in its own unit, such as hours

    def refuse(self, fields: tuple[str, ...], reason: str) -> None:
        """A flag that cannot apply is a mistake, never passed over in silence."""
        for field in fields:
            if getattr(self, field) is not None:
                raise InputError(f"{reason}, so --{field.replace('_', '-')} does not apply. Leave it out.")

    def for_model(self, manifest: Manifest) -> Self:
        """The layout that gives a model's channels in its order. Channels named already stand in for them."""
        if self.channels is not None and len(self.channels) != len(manifest.channels):
            raise InputError(
                f"--channels names {count(len(self.channels), 'column')}; the model reads "
                f"{len(manifest.channels)}. Leave it out, or name one column for each of: "
                f"{', '.join(manifest.channels)}."
            )
        return replace(
            self,
            channels=self.channels or manifest.channels,
            remembered_unit=manifest.unit_column,
            remembered_time=manifest.time_column,
            sample_period=manifest.sample_period if manifest.clock == "seconds" else None,
            unconverted=None if manifest.converts_hours else manifest.time_column,
        )
