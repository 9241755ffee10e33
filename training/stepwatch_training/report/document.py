"""Puts the report together, verdict first."""

from collections.abc import Mapping, Sequence
from importlib.resources import files

import numpy as np

from stepwatch.display.chart import Axis, Chart
from stepwatch.display.markup import THEME, Content, Markup, facts, tag
from stepwatch.display.models import figure_texts
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.idle import idle_in_words, idle_of
from stepwatch.scoring.playback import Playback
from stepwatch.values import words
from stepwatch.values.words import on_the_clock
from stepwatch.version import VERSION
from stepwatch_training.encoder.diagnostics import Trail
from stepwatch_training.report import anomaly, events, findings, latent, tracking
from stepwatch_training.report.layout import prose, section, side_by_side, table
from stepwatch_training.report.played import DRAWN_RUNS, Peak, Played

STYLE = Markup(THEME + (files(__package__) / "report.css").read_text("utf-8"))
POINTS_PER_LOSS = 100
BASES = {
    "wear": "The charts and the figures on alarms come from {}. Each was held out when remaining life was "
    "learned, but not when the compass and the anomaly were.",
    "task": "Figures and charts come from {} held out from training.",
}
AIM_OF_LOSS = {
    "reconstruction": "keep what the channels say",
    "triplet": "nearby moments point the same way",
    "prototype": "runs start at 0° and end at 90°",
    "order": "later means further clockwise",
    "rings": "each condition has its own radius",
    "soft contrast": "the nearer two moments, the more alike",
}


def report_html(
    manifest: Manifest,
    playbacks: Sequence[Playback],
    losses: Mapping[str, Sequence[float]],
    trails: Sequence[Trail],
    stretches: Sequence[Peak] = (),
    with_rests: Sequence[Playback] = (),
) -> bytes:
    """One file with no script and no link.

    The runs are held out, unless the model knows no failure. A robot's are cut to their motion, but its
    anomaly is judged `with_rests`, since a run may go wrong by how it ends.
    """
    played = [Played.of(manifest, playback) for playback in playbacks if playback.readings]
    judged = [Played.of(manifest, playback) for playback in with_rests if playback.readings] or played
    body = tag(
        "body",
        tag("header", tag("b", "stepwatch"), f" model {manifest.id}"),
        _verdict(manifest, played),
        _on_runs(manifest, played, anomaly.anomaly(manifest, judged, stretches)),
        latent.latent_space(manifest, trails),
        _losses(losses),
        _model(manifest),
    )
    return as_page(f"stepwatch model {manifest.id}", body)


def as_page(title: str, body: Markup) -> bytes:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", STYLE),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n".encode(errors="backslashreplace")


def _verdict(manifest: Manifest, played: Sequence[Played]) -> Markup:
    validation = manifest.validation
    texts = [(figure.label, *figure_texts(figure, manifest.clock)) for figure in validation.figures]
    rows = [[prose(label), tag("b", value), baseline] for label, value, baseline in texts]
    basis = BASES[manifest.kind].format(words.count(len(played), "run"))
    if len(played) > DRAWN_RUNS:
        basis += f" A chart with a line for each run draws {DRAWN_RUNS} of them."
    notices = [tag("li", prose(notice)) for notice in validation.notices]
    unfit = "Not fit to deploy" if validation.figures else "Not tested"
    return tag(
        "section.card.verdict.fit" if validation.fit else "section.card.verdict.unfit",
        tag("h1", "Fit to deploy" if validation.fit else unfit),
        tag("p.lead", prose(validation.verdict)),
        table(["Figure", "This model", f"Baseline: {validation.baseline}"], rows) if rows else None,
        tag("p.muted", basis) if played and not manifest.healthy else None,
        tag("ul", notices) if notices else None,
    )


def _on_runs(manifest: Manifest, played: Sequence[Played], anomalies: Content) -> Content:
    """What the model will tell its user comes first, and then how it knows."""
    if not played:
        return anomalies
    compass = tracking.compass(manifest, played)
    if manifest.healthy:
        return [anomalies, compass]
    remaining = tracking.remaining(manifest, played)
    how = [tracking.progress(manifest, played), findings.phases(manifest, played), compass]
    if manifest.kind == "task":
        return [anomalies, remaining, events.announcements(manifest, played), how]
    modes = findings.conditions(manifest, played), events.failure_modes(manifest, played)
    explanation = "Ways of running, and of failing, that the model found by itself."
    return [
        remaining,
        anomalies,
        events.alarms(manifest, played),
        how,
        section("Modes", explanation, modes) if any(modes) else None,
    ]


def _losses(losses: Mapping[str, Sequence[float]]) -> Content:
    figures = []
    for name, values in losses.items():
        if len(values):
            steps = np.array_split(np.arange(len(values)), min(len(values), POINTS_PER_LOSS))
            means = [float(np.mean(values[part[0] : part[-1] + 1])) for part in steps]
            title = f"{name}: {AIM_OF_LOSS[name]}" if name in AIM_OF_LOSS else name
            chart = Chart(Axis("training step", [0, len(values)], tight=True), Axis(title, [0, *means]))
            chart.line((float(part[-1] + 1), mean) for part, mean in zip(steps, means, strict=True))
            figures.append(chart.draw())
    explanation = (
        "How far the compass was from each of its aims during training. Each should fall and level off."
    )
    return section("Loss curves", explanation, side_by_side(figures, small=True)) if figures else None


def _model(manifest: Manifest) -> Markup:
    def amount(value: float | None) -> str:
        return on_the_clock(value, manifest.clock) if value else ""

    idle = idle_of(manifest)
    sizes = [
        ("Clock", manifest.clock),
        ("Step", amount(manifest.period)),
        ("Window", words.count(manifest.window, "step")),
        ("Horizon", "" if manifest.healthy else amount(manifest.horizon)),
        ("Typical run", "" if manifest.healthy else amount(manifest.typical_run)),
        ("Learning", amount(manifest.learning)),
        ("Warm-up", amount(idle.warm_up)),
        ("Trained with", f"stepwatch {VERSION}"),
    ]
    names = [
        ("Channels", ", ".join(manifest.channels)),
        ("Operating conditions", ", ".join(manifest.conditions)),
        ("Idle when", idle_in_words(idle) if idle.below else ""),
        ("Held-out units", ", ".join(manifest.validation.units)),
    ]
    return tag("section.card", tag("h2", "The model"), facts(sizes), tag("div.names", facts(names)))
