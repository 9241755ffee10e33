"""Puts the report together, verdict first."""

from collections.abc import Mapping, Sequence
from importlib.resources import files

import numpy as np

from stepwatch.display.chart import Axis, Chart
from stepwatch.display.markup import THEME, Content, Markup, facts, tag
from stepwatch.display.models import figure_texts
from stepwatch.messages import Reading
from stepwatch.model.manifest import Manifest
from stepwatch.recordings.recording import Run
from stepwatch.values import words
from stepwatch.values.words import on_the_clock
from stepwatch.version import VERSION
from stepwatch_training.encoder.diagnostics import Trail
from stepwatch_training.report import events, findings, latent, tracking
from stepwatch_training.report.layout import section, side_by_side, table
from stepwatch_training.report.played import DRAWN_RUNS, Played

STYLE = Markup(THEME + (files(__package__) / "report.css").read_text("utf-8"))
POINTS_PER_LOSS = 100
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
    runs: Sequence[Run],
    readings: Sequence[Sequence[Reading]],
    losses: Mapping[str, Sequence[float]],
    trails: Sequence[Trail],
) -> bytes:
    """One file with no script and no link. `runs` are held out, with the channels of `manifest`."""
    played = [Played(run, theirs) for run, theirs in zip(runs, readings, strict=True) if theirs]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"stepwatch model {manifest.id}"),
        tag("style", STYLE),
    )
    body = tag(
        "body",
        tag("header", tag("b", "stepwatch"), f" model {manifest.id}"),
        _verdict(manifest, played),
        _on_held_out_runs(manifest, played),
        latent.latent_space(manifest, trails),
        _losses(losses),
        _model(manifest),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n".encode(errors="backslashreplace")


def _verdict(manifest: Manifest, played: Sequence[Played]) -> Markup:
    validation = manifest.validation
    texts = [(figure.label, *figure_texts(figure, manifest.clock)) for figure in validation.figures]
    rows = [[label, tag("b", value), baseline] for label, value, baseline in texts]
    basis = f"Figures and charts come from {words.count(len(played), 'run')} held out from training."
    if len(played) > DRAWN_RUNS:
        basis += f" A chart with a line for each run draws {DRAWN_RUNS} of them."
    unfit = "Not fit to deploy" if played else "Not tested"
    return tag(
        "section.card.verdict.fit" if validation.fit else "section.card.verdict.unfit",
        tag("h1", "Fit to deploy" if validation.fit else unfit),
        tag("p.lead", validation.verdict),
        tag("ul", (tag("li", notice) for notice in validation.notices)) if validation.notices else None,
        table(["Figure", "This model", f"Baseline: {validation.baseline}"], rows) if rows else None,
        tag("p.muted", basis) if played else None,
    )


def _on_held_out_runs(manifest: Manifest, played: Sequence[Played]) -> Content:
    if not played:
        return None
    shared = [
        tracking.compass(manifest, played),
        tracking.progress(manifest, played),
        findings.phases(manifest, played),
        tracking.remaining(manifest, played),
    ]
    if manifest.kind == "task":
        return [shared, events.announcements(manifest, played)]
    modes = findings.conditions(manifest, played), events.failure_modes(manifest, played)
    explanation = "Ways of running, and of failing, that the model found by itself."
    return [shared, events.alarms(manifest, played), section("Modes", explanation, modes)]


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
    step = "one sample" if manifest.clock == "counter" else on_the_clock(manifest.period, manifest.clock)
    sizes = [
        ("Clock", manifest.clock),
        ("Step", step),
        ("Window", words.count(manifest.window, "step")),
        ("Horizon", on_the_clock(manifest.horizon, manifest.clock)),
        ("Typical run", on_the_clock(manifest.typical_run, manifest.clock)),
        ("Trained with", f"stepwatch {VERSION}"),
    ]
    names = [
        ("Channels", ", ".join(manifest.channels)),
        ("Held-out units", ", ".join(manifest.validation.units)),
    ]
    return tag("section.card", tag("h2", "The model"), facts(sizes), tag("div.names", facts(names)))
