import re
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from stepwatch import Monitor
from stepwatch.messages import Event
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure, Idle, Phase, Validation
from stepwatch.scoring.playback import Playback, play
from stepwatch_training.encoder.diagnostics import trails_of
from stepwatch_training.report import report_html
from tests.watch.browser import PHONE, chromium, scrolls_sideways

LOSSES = {"reconstruction": np.linspace(1, 0.1, 2000).tolist(), "order": [0.7], "unused": []}
MARKUP = "<script>alert(1)</script><img src=x>&amp;"


def played(model, recording):
    monitor = Monitor.load(model)
    columns = [recording.channels.index(channel) for channel in monitor.manifest.channels]
    runs = [replace(run, values=run.values[:, columns]) for run in recording.runs[:3]]
    return monitor.manifest, runs, play(monitor, runs)


@pytest.fixture(scope="module")
def wear(wear_model, wear_runs):
    return played(wear_model, wear_runs)


@pytest.fixture(scope="module")
def task(task_model, task_runs):
    return played(task_model, task_runs)


@pytest.fixture
def report(tmp_path):
    def report(manifest, runs, readings, trails=(), stretches=(), with_rests=()):
        playbacks = [Playback(run, np.arange(len(own)), own) for run, own in zip(runs, readings, strict=True)]
        (tmp_path / "report.html").write_bytes(
            report_html(manifest, playbacks, LOSSES, trails, stretches, with_rests)
        )
        return (tmp_path / "report.html").read_text("utf-8")

    return report


def headings(html):
    return re.findall(r"<h[12]>(.*?)<", html)


def text_of(html):
    return " ".join(re.sub(r"<style>.*</style>|<[^>]*>", " ", html, flags=re.DOTALL).split())


@pytest.mark.parametrize(("fit", "heading"), [(True, "Fit to deploy"), (False, "Not fit to deploy")])
def test_the_verdict_comes_first_with_each_figure_beside_its_baseline(report, wear, fit, heading):
    validation = Validation(
        ("a",), "age alone", (Figure("rmse", "Error", 10.234, 31.6),), fit, "So.", ("Mind.",)
    )
    html = report(structs.replace(wear[0], validation=validation), *wear[1:])
    assert headings(html)[0] == heading
    assert "So. Figure This model Baseline: age alone Error 10.23 31.6" in text_of(html)
    assert "<li>Mind.</li>" in html


def test_each_kind_gets_its_own_sections(report, wear, task):
    how, last = ["Progress", "Phases", "The compass"], ["Loss curves", "The model"]
    assert headings(report(*wear))[1:] == ["Remaining life", "Alarm lead times", *how, "Modes", *last]
    assert headings(report(*task))[1:] == ["Time to completion", "Events", *how, *last]
    plain = structs.replace(wear[0], modes=1, failure_modes=())
    assert "Modes" not in headings(report(plain, *wear[1:]))


@pytest.mark.parametrize("count", [1, 3])
def test_the_latent_space_is_drawn_for_any_run_and_measured_for_several(report, task, task_model, count):
    text = text_of(report(*task, trails_of(Model.load(task_model), task[1][:count])))
    assert all(title in text for title in ("Mean-scaled view", "Unit-normalised view", "Line deviation"))
    assert ("Angle: trendability" in text) == (count > 1)
    assert not re.search(r"\b(nan|inf)\b", text)


def test_lead_times_are_counted_back_from_the_failure(report, wear):
    _, runs, readings = wear
    leads = sorted(
        run.times[-1] - next(event.time for one in theirs for event in one.events if event.name == "critical")
        for run, theirs in zip(runs, readings, strict=True)
    )
    assert "critical 3 of 3 " + " ".join(f"{lead:.0f} cycles" for lead in leads) in text_of(report(*wear))


def test_a_failure_without_an_alarm_counts_as_no_notice(report, wear):
    manifest, runs, (first, *others) = wear
    text = text_of(report(manifest, runs, [[structs.replace(one, events=()) for one in first], *others]))
    assert "critical never came" in text
    assert "critical 2 of 3 0 cycles" in text


def test_a_unit_that_has_not_failed_is_not_scored_as_if_it_had(report, wear):
    manifest, runs, readings = wear
    html = report(manifest, [replace(run, finished=False) for run in runs], readings)
    assert not {"Remaining life", "Alarm lead times"} & set(headings(html))
    assert "not ended yet" in html


def departing(readings, at):
    """Calm readings, but for one that raises the alarm."""
    alarm = Event("1", "a", at, "alarm", name="anomaly", deviations={MARKUP: 6.0, "flow": -4.0})
    calm = [structs.replace(reading, anomaly=0.2) for reading in readings]
    calm[at] = structs.replace(calm[at], anomaly=7.0, events=(alarm,))
    return calm


def test_a_model_without_failures_leads_with_its_anomaly_and_has_no_empty_section(report, wear):
    manifest, (run, *_), (readings, *_) = wear
    manifest = structs.replace(manifest, signals=("anomaly",), phases=())
    html = report(manifest, [replace(run, finished=False)], [departing(readings, 50)], stretches=[("a", 0.6)])
    assert headings(html)[1:] == ["Anomaly", "The compass", "Loss curves", "The model"]
    assert "came in 1 of 1 run drawn. engine-01 after 50 cycles · peak 7.0" in text_of(html)
    assert "up, flow down" in html
    assert [word for word in ("Horizon", "held out from training", "<script") if word in html] == []


def test_the_anomaly_of_a_machine_that_failed_is_among_the_lead_times(report, wear):
    manifest, (run, *_), (readings, *_) = wear
    manifest = structs.replace(manifest, signals=(*manifest.signals, "anomaly"))
    assert "anomaly 1 of 1 90 cycles" in text_of(report(manifest, [run], [departing(readings, -91)]))


def test_a_brief_anomaly_in_a_long_run_is_drawn_at_its_height(report, task):
    manifest, (run, *_), (readings, *_) = task
    html = report(manifest, [run], [departing(readings, 101)]).partition("Anomaly over time")[2]
    heights = re.findall(r",(\d+)", re.search(r'line first faint" d="([^"]+)', html)[1])
    assert sorted(set(map(int, heights))) == [77, 900]  # of 1,000 from the top, on a scale up to 10


def test_an_anomaly_in_a_robots_last_rest_counts_as_it_does_in_the_verdict(report, task):
    manifest, (run, *_), (readings, *_) = task
    recorded = Playback(run, np.arange(len(readings)), departing(readings, -1))
    assert "came in 1 of 1 run" in report(manifest, [run], [readings], with_rests=[recorded])


def test_the_time_for_which_a_machine_was_off_is_no_notice(report, wear):
    manifest, (run, *_), (readings, *_) = wear
    values = run.values.copy()
    values[-12:-2, 0] = -1
    manifest = structs.replace(manifest, idle=Idle({manifest.channels[0]: 0}))
    alarm = next(event.time for one in readings for event in one.events if event.name == "critical")
    text = text_of(report(manifest, [replace(run, values=values)], [readings]))
    assert f"critical 1 of 1 {run.times[-1] - alarm - 10:.0f} cycles" in text


def test_a_model_that_could_not_be_tested_is_not_called_unfit(report, wear):
    html = report(structs.replace(wear[0], validation=Validation(verdict="Too few runs.")), [], [])
    assert headings(html) == ["Not tested", "Loss curves", "The model"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [1, 2, 50])
def test_short_runs_with_missing_channels_and_no_estimates_can_be_drawn(report, wear, samples):
    manifest, (run, *_), (readings, *_) = wear
    values = run.values[:samples].copy()
    values[:, :2], values[::2, 2], values[:, 3] = np.nan, np.inf, 7
    blank = {"remaining": None, "remaining_low": None, "remaining_high": None}
    run = replace(run, times=run.times[:samples], values=values)
    html = report(manifest, [run], [[structs.replace(reading, **blank) for reading in readings[:samples]]])
    assert not re.search(r"\b(nan|inf)\b", html)


def test_the_file_stays_small_for_many_runs_and_for_long_ones(report, wear):
    manifest, runs, readings = wear
    stretched = np.linspace(0, len(runs[0].times) - 1, 50_000).astype(int)
    long = replace(runs[0], times=np.arange(50_000.0), values=runs[0].values[stretched], rows=stretched)
    html = report(manifest, [long, *runs * 67], [[readings[0][index] for index in stretched], *readings * 67])
    assert len(html) < 400_000


def test_names_stay_text_and_the_file_loads_nothing_and_fits_a_phone(report, wear, tmp_path):
    manifest, runs, readings = wear
    validation = Validation((MARKUP,), MARKUP, (Figure("f", MARKUP, 1),), True, MARKUP, (MARKUP,))
    channels = tuple(f"{MARKUP}{number}" for number in range(len(manifest.channels)))
    manifest = structs.replace(manifest, channels=channels, phases=(Phase(MARKUP, 0),), validation=validation)
    report(manifest, [replace(run, unit=MARKUP) for run in runs], readings)
    with chromium() as browser:
        page, requests = browser.new_page(viewport=PHONE), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator(".lead").inner_text() == MARKUP
        assert (page.locator("script, img").count(), len(requests), scrolls_sideways(page)) == (0, 1, False)


def test_a_step_of_an_hour_is_said_as_inspect_says_it(report, hourly_model):
    assert "Step 60 min" in text_of(report(Model.load(hourly_model).manifest, [], []))


def test_phases_are_drawn_over_a_joint_that_works_and_not_one_that_drifts(report, task, monkeypatch):
    monkeypatch.setattr("stepwatch_training.report.findings.DRAWN_CHANNELS", 1)
    manifest, runs, readings = task
    random, changed = np.random.default_rng(0), []
    for index, run in enumerate(runs):
        share, values = np.linspace(0, 1, len(run.times)), random.normal(0, 1, run.values.shape)
        values[:, 0] = 0.1 * index + 0.01 * share
        values[:, 1] = np.sin(9 * share) + 0.2 * values[:, 1]
        changed.append(replace(run, values=values))
    html = report(manifest, changed, readings)
    assert [name for name in manifest.channels if f"<b>{name}</b>" in html] == [manifest.channels[1]]
