"""What `train` says of the detector: how often it will alarm on a healthy machine."""

from msgspec import structs

from stepwatch.messages import ALARM_LEVEL
from stepwatch.model.manifest import Figure, Manifest, Validation
from stepwatch.recordings.names import listed
from stepwatch.values.dates import DAY_SECONDS
from stepwatch.values.words import count, duration
from stepwatch_training.anomaly.fitting import DetectorFit
from stepwatch_training.anomaly.three_sigma import BASELINE

FEWEST_STRETCHES, FEWEST_STEPS = 4, 100
MOST_FALSE = 0.25  # of the stretches
RULE_OF_THREE = 3  # with no event seen, the rate is below three in that time, at 95% confidence
FALSE_ALARMS = "Healthy stretches with a false `anomaly`"
TOO_SHORT = "The healthy running is too short to tell how often `anomaly` is false. Record more."


def with_false_alarms(validation: Validation, fit: DetectorFit, manifest: Manifest) -> Validation:
    """A model that knows no failure is judged by this alone. Any other is told of it in a notice."""
    stretches, steps = fit.stretches, sum(stretch.steps for stretch in fit.stretches)
    alarmed = [stretch for stretch in stretches if stretch.peak >= ALARM_LEVEL]
    notices = [*validation.notices, _what_is_normal(manifest)]
    if alarmed:
        units = listed(dict.fromkeys(s.unit for s in sorted(alarmed, key=lambda s: -s.peak)), most=5)
        notices.append(
            f"`anomaly` was raised in data taken for healthy: {units}. If those were at fault, the alarms "
            "are true; to train without them, use --exclude."
        )
    enough = len(stretches) >= FEWEST_STRETCHES and steps >= FEWEST_STEPS
    between = steps * manifest.period / (len(alarmed) or RULE_OF_THREE)
    expected = _rate(len(alarmed), len(stretches), between, manifest) if enough else TOO_SHORT
    share = len(alarmed) / len(stretches) if stretches else None
    if not manifest.healthy:
        figure = Figure("anomaly_false", FALSE_ALARMS, share, unit="share")
        figures = (*validation.figures, figure) if validation.figures else ()
        return structs.replace(validation, figures=figures, notices=(*notices, expected))
    if not (enough and share is not None):
        return Validation(verdict=f"Not tested. {expected}", notices=tuple(notices))
    plain = sum(stretch.three_sigma for stretch in stretches) / len(stretches)
    fit_to_deploy = share <= MOST_FALSE and (manifest.clock == "counter" or between >= DAY_SECONDS)
    if fit_to_deploy:
        expected += " With no failure on record, how early a fault is caught cannot be measured."
    elif alarmed:
        expected += (
            " That is too often. Name what drives the machine with --conditions, or lower `sensitivity`."
        )
    else:
        expected += " So short a record can promise no more. Record at least a week of running."
    return Validation(
        units=tuple(dict.fromkeys(stretch.unit for stretch in stretches)),
        baseline=BASELINE,
        figures=(Figure("anomaly_false", FALSE_ALARMS, share, plain, "share"),),
        fit=fit_to_deploy,
        verdict=expected,
        notices=tuple(notices),
    )


def _rate(alarms: int, stretches: int, between: float, manifest: Manifest) -> str:
    seen = f"{alarms or 'none'} of {stretches:,} healthy stretches, each held out in turn"
    every = duration(between, manifest.clock)
    how_many = "about one false alarm" if alarms else "less than one false alarm"
    return f"`anomaly` was raised in {seen}. Expect {how_many} for every {every} that a machine runs."


def _what_is_normal(manifest: Manifest) -> str:
    learning = duration(manifest.learning or 0, manifest.clock)
    own = (
        f"Each unit learns its own level in its first {learning} of running, and has no `anomaly` until then."
    )
    if not manifest.conditions:
        return (
            f"{own} No channel is taken for an operating condition; if some are, name them with --conditions."
        )
    return (
        f"{own} Normal is taken to depend on {count(len(manifest.conditions), 'operating condition')}: "
        f"{listed(manifest.conditions)}. Change that with --conditions."
    )
