"""Progress, phase and remaining life from sensor readings."""

from stepwatch.errors import InputError, ModelError, StepwatchError
from stepwatch.messages import Event, Health, Reading
from stepwatch.monitor.monitor import Monitor

__all__ = ["Event", "Health", "InputError", "ModelError", "Monitor", "Reading", "StepwatchError"]
