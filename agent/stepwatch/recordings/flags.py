"""The argument and the flags that every command which reads a recording shares."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_args, get_type_hints

import typer

from stepwatch.errors import InputError
from stepwatch.recordings.layout import Layout, RowOrder
from stepwatch.values.dates import DateOrder
from stepwatch.values.numbers import Decimal

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA", help="A table or ROS bag, a folder of them, or a LeRobot folder or Hub id."
    ),
]

FLAGS = {
    "unit": ("COLUMN", "The column that names the machine or robot."),
    "time": ("COLUMN", "The column of counts, seconds or dates."),
    "channels": ("A,B", "The columns to read, in order."),
    "run": ("COLUMN", "The column that tells a unit's lives or episodes apart."),
    "failed": ("COLUMN", "The column that says whether a run ended in failure."),
    "unfinished": ("UNIT,UNIT", "Units whose last run has not ended yet."),
    "task": ("TEXT", "Which task of a LeRobot data set to read: its number or its text."),
    "feature": ("NAME", "The LeRobot feature to read; of a bag, position, velocity or effort."),
    "table": ("NAME", "Which sheet of a workbook, file of an archive, or topic of a bag to read."),
    "long": ("TAG,VALUE", "The two columns of a table that has a row for each value."),
    "encoding": ("NAME", "The text encoding, such as cp1250 or shift_jis."),
    "decimal": ("point|comma", "The decimal mark, where 1,234 could be read both ways."),
    "dates": ("dmy|mdy|ymd|serial", "The order of 01/02/2024, or serial for a spreadsheet's day numbers."),
    "timezone": ("ZONE", "The zone of dates that name none, such as Europe/Berlin. UTC by default."),
    "order": ("file|time", "Where the time goes back: keep the order of the rows, or sort them."),
    "quality": ("COLUMN=GOOD,...|none", "A column of quality flags and the codes that mean good."),
    "log": ("FILE", "A maintenance log (unit, time, event) that cuts long histories into runs."),
    "log_columns": ("UNIT,TIME,EVENT[,END]", "The log's columns, where they are not found."),
    "log_events": ("WORDS=MEANING,...", "What entries of the log mean: failure, service, restart or ignore."),
    "log_units": ("NAME=UNIT,...", "Which unit a name in the log is, or ignore. * stands for all others."),
}
LISTS = ("channels", "unfinished", "long", "log_columns", "log_events", "log_units")
SIZES = {"long": (2,), "log_columns": (3, 4)}
CHOICES = {"decimal": get_args(Decimal), "dates": get_args(DateOrder), "order": get_args(RowOrder)}


def layout_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Offer a command's `layout` parameter as one flag for each field."""

    @wraps(command)
    def with_flags(*arguments: Any, **options: Any) -> None:
        given = {name: text for name in FLAGS if (text := options.pop(name, None)) is not None}
        layout = Layout(**{name: _parsed(name, text) for name, text in given.items()})
        command(*arguments, layout=layout, **options)

    hints = get_type_hints(command, include_extras=True)
    own = inspect.signature(command).parameters
    parameters = [own[name].replace(annotation=hints[name]) for name in own if name != "layout"]
    for name, (metavar, text) in FLAGS.items():
        flag = Annotated[str | None, typer.Option(_flag(name), metavar=metavar, help=text)]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        )
    # Typer reads both the signature and the annotations.
    with_flags.__dict__["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def comma_separated(text: str) -> tuple[str, ...]:
    """The names in a flag such as `--only A,B`."""
    return tuple(item.strip() for item in text.split(",") if item.strip())


def _flag(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def _parsed(name: str, text: str) -> Any:
    items = comma_separated(text)
    fits = text in CHOICES.get(name, [text]) and len(items) in SIZES.get(name, [len(items)])
    if not (items and fits):
        raise InputError(f"{_flag(name)} takes {FLAGS[name][0]}, not {text!r}.")
    return items if name in LISTS else text.strip()
