"""The wear kind's parts. A life has no idle ends to trim."""

from stepwatch_training.tracking.model_kind import Method
from stepwatch_training.wear.evaluation import BASELINE, evaluate, judged, validate
from stepwatch_training.wear.fitting import fit
from stepwatch_training.wear.life_tracker import WearTracker

WEAR = Method(
    tracker=WearTracker,
    baseline=BASELINE,
    trim=list,
    fit=fit,
    validate=validate,
    evaluate=evaluate,
    judged=judged,
)
