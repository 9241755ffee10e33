"""Progress, phase and remaining life from sensor readings."""

from stepwatch.errors import InputError, ModelError, StepwatchError
from stepwatch.messages import Event, Reading
from stepwatch.monitor.monitor import Monitor

__all__ = ["Event", "InputError", "ModelError", "Monitor", "Reading", "StepwatchError"]
