"""The task kind, as training and evaluation call on it."""

from stepwatch_training.method import Method
from stepwatch_training.task.episodes import trim
from stepwatch_training.task.evaluation import BASELINE, evaluate, judged, validate
from stepwatch_training.task.fitting import fit
from stepwatch_training.task.tracker import TaskTracker

TASK = Method(TaskTracker, BASELINE, trim, fit, validate, evaluate, judged)
