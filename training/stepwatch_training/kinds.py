"""The method of each kind."""

from stepwatch.messages import Kind
from stepwatch_training.task.method import TASK
from stepwatch_training.tracking.model_kind import Method
from stepwatch_training.wear.method import WEAR

METHODS: dict[Kind, Method] = {"wear": WEAR, "task": TASK}
