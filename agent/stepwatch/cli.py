"""The `stepwatch` command. Only the module of the command that was asked for is imported."""

import errno
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from types import FrameType
from typing import TYPE_CHECKING, NoReturn

from stepwatch.errors import StepwatchError
from stepwatch.version import VERSION

if TYPE_CHECKING:
    import typer

TRAINING, DEVICE = "stepwatch_training.commands", "stepwatch.commands"
PACKAGE_OF_COMMAND = {
    "demo": TRAINING,
    "train": TRAINING,
    "evaluate": TRAINING,
    "review": TRAINING,
    "export": TRAINING,
    "forecast": TRAINING,
    "inspect": DEVICE,
    "score": DEVICE,
    "init": DEVICE,
    "check": DEVICE,
    "run": DEVICE,
    "watch": DEVICE,
    "record": DEVICE,
    "replay": DEVICE,
}
EXTRA_OF_MODULE = {
    **dict.fromkeys(["onnx", "openpyxl", "pyarrow", "scipy", "sklearn", "torch", "tqdm"], "train"),
    **dict.fromkeys(["huggingface_hub", "lerobot"], "lerobot"),
    "amqtt": "demo",
    "rosbags": "ros",
}
CLOSED_PIPE, INPUT_MISTAKE, INTERRUPTED = 1, 2, 130  # the same statuses as typer's
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
NO_MEMORY = ("allocate memory", "out of memory", "bad_alloc")


def application(arguments: list[str]) -> "typer.Typer":
    """The command that `arguments` name, or all of them for the help page."""
    import typer

    app = typer.Typer(
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback(help="Tell from sensor readings how worn a machine is, or how far a robot has come.")(
        lambda: None
    )
    asked = [name for name in arguments[:1] if name in PACKAGE_OF_COMMAND]
    for name in asked or PACKAGE_OF_COMMAND:
        command = getattr(import_module(f"{PACKAGE_OF_COMMAND[name]}.{name}"), name)
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def main() -> None:
    """Run a command: results on standard output, logs on standard error, mistakes without a traceback."""
    arguments = sys.argv[1:]
    if arguments == ["--version"]:
        print(f"stepwatch {VERSION}")
        return
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        _run(arguments)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        sys.exit(CLOSED_PIPE)
    except StepwatchError as error:
        _refuse(str(error))
    except (OSError, MemoryError, RuntimeError) as error:
        if (cause := _in_words(error)) is None:
            raise
        _refuse(cause)
    except ModuleNotFoundError as error:
        extra = EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        extra = "demo" if arguments[:1] == ["demo"] else extra
        _refuse(
            f"this needs {error.name}, which comes with the {extra} extra. "
            f"In stepwatch's checkout, run: pip install '.[{extra}]'"
        )


def _interrupt(_: int, frame: FrameType | None) -> None:
    """A library that is interrupted as it loads may crash, or blame its installation. So leave at once."""
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            os._exit(INTERRUPTED)
        frame = frame.f_back
    raise KeyboardInterrupt


def _in_words(error: Exception) -> str | None:
    """What the machine lacks, if that is the cause. torch and ONNX Runtime say so in a RuntimeError."""
    if isinstance(error, MemoryError) or any(words in str(error).lower() for words in NO_MEMORY):
        return (
            "there is not enough memory. Read fewer units or --channels; with a recipe of your own, "
            "lower its `batch`, `width`, `layers` or `window`."
        )
    if not isinstance(error, OSError):
        return None
    if error.errno in NO_ROOM:
        return f"{error.filename or 'the output'} cannot be written: {error.strerror}. Make room for it."
    return (
        f"{error.filename}: {error.strerror}. Check the path and its permissions." if error.filename else None
    )


def _run(arguments: list[str]) -> None:
    import logging

    logging.basicConfig(format="%(message)s")
    for package in ("stepwatch", "stepwatch_export", "stepwatch_training"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        application(arguments)(arguments, prog_name="stepwatch")
    finally:
        try:
            print(end="", flush=True)  # now, while a failure can still be put into words
        except OSError:
            with suppress(OSError):
                sys.stdout.close()  # or Python tries once more as it exits
            raise


def _refuse(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(INPUT_MISTAKE)
