"""Progress, phase and remaining life from sensor readings."""

from importlib import import_module
from typing import TYPE_CHECKING

from stepwatch.errors import InputError, ModelError, StepwatchError

if TYPE_CHECKING:
    from stepwatch.messages import Event, Health, Reading
    from stepwatch.monitor.monitor import Monitor

__all__ = ["Event", "Health", "InputError", "ModelError", "Monitor", "Reading", "StepwatchError"]


def __getattr__(name: str) -> object:
    """numpy and ONNX Runtime load on first use, so that the command can take over Ctrl-C before they do."""
    if name not in __all__:
        raise AttributeError(f"module 'stepwatch' has no attribute {name!r}")
    return getattr(
        import_module("stepwatch.monitor.monitor" if name == "Monitor" else "stepwatch.messages"), name
    )


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
