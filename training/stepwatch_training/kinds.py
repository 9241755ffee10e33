"""The two kinds of model."""

from dataclasses import replace

from stepwatch.messages import Kind
from stepwatch_training.anomaly import evaluation as anomaly
from stepwatch_training.anomaly import three_sigma
from stepwatch_training.task import evaluation as task
from stepwatch_training.task import fitting as task_fitting
from stepwatch_training.task.tracker import RouteTracker
from stepwatch_training.tracking.model_kind import ModelKind
from stepwatch_training.wear import evaluation as wear
from stepwatch_training.wear import fitting as wear_fitting
from stepwatch_training.wear import lives
from stepwatch_training.wear.life_tracker import WearTracker

KINDS: dict[Kind, ModelKind] = {
    "wear": ModelKind(WearTracker, lives.BASELINE, wear_fitting.fit, None, wear.evaluate, wear.judged),
    "task": ModelKind(
        RouteTracker, task.BASELINE, task_fitting.fit, task.validate, task.evaluate, task.judged
    ),
}

# How a machine's model is judged where it, or the recording, knows no failure.
ANOMALY_ALONE = replace(
    KINDS["wear"], baseline=three_sigma.BASELINE, evaluate=anomaly.evaluate, judged=anomaly.judged
)
