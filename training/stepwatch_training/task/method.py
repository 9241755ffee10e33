"""The task kind, as training and evaluation call on it."""

from stepwatch_training.data.episodes import trim
from stepwatch_training.task.evaluation import BASELINE, evaluate, judged, validate
from stepwatch_training.task.fitting import fit
from stepwatch_training.task.progress_tracker import TaskTracker
from stepwatch_training.tracking.model_kind import Method

TASK = Method(TaskTracker, BASELINE, trim, fit, validate, evaluate, judged)
