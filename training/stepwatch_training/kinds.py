"""The method of each kind."""

from stepwatch.messages import Kind
from stepwatch_training.method import Method
from stepwatch_training.task.method import TASK
from stepwatch_training.wear.method import WEAR

METHODS: dict[Kind, Method] = {"wear": WEAR, "task": TASK}
