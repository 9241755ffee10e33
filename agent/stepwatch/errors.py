"""The errors that a caller can act on. Each message names the cause and the fix."""


class StepwatchError(Exception):
    """A mistake in what stepwatch was given. The command line shows it without a traceback."""


class InputError(StepwatchError, ValueError):
    """A recording, sample, setting or flag that cannot be used."""


class ModelError(StepwatchError):
    """A model folder that is missing, damaged, mismatched or from a newer release."""
