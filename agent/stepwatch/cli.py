"""The `stepwatch` command. Only the module of the command that was asked for is imported."""

import errno
import logging
import sys
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import typer

from stepwatch.errors import StepwatchError
from stepwatch.version import VERSION

TRAINING, DEVICE = "stepwatch_training.commands", "stepwatch.commands"
PACKAGE_OF_COMMAND = {
    "demo": TRAINING,
    "train": TRAINING,
    "evaluate": TRAINING,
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


def application(arguments: list[str]) -> typer.Typer:
    """The command that `arguments` name, or all of them for the help page."""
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
    logging.basicConfig(format="%(message)s")
    for package in ("stepwatch", "stepwatch_export", "stepwatch_training"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        _run(arguments)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        sys.exit(CLOSED_PIPE)
    except StepwatchError as error:
        _refuse(str(error))
    except OSError as error:
        if error.errno in NO_ROOM:
            _refuse(
                f"{error.filename or 'the output'} cannot be written: {error.strerror}. Make room for it."
            )
        if error.filename is None:
            raise
        _refuse(f"{error.filename}: {error.strerror}. Check the path and its permissions.")
    except ModuleNotFoundError as error:
        extra = EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        extra = "demo" if arguments[:1] == ["demo"] else extra
        _refuse(
            f"this needs {error.name}, which comes with the {extra} extra. "
            f"In stepwatch's checkout, run: pip install '.[{extra}]'"
        )


def _run(arguments: list[str]) -> None:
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
