from xml.etree import ElementTree

import pytest

from stepwatch.display import phrases
from stepwatch.display.anomaly import ScoreAxis, deviation_bars
from stepwatch.messages import Event


@pytest.mark.parametrize(
    ("highest", "ticks"),
    [(0.2, "0 0.5 1 2"), (7, "0 1 2 5 10"), (30, "0 1 10"), (800, "0 1 10 100 1,000")],
)
def test_the_alarm_level_stays_in_sight_however_high_the_score(highest, ticks):
    axis = ScoreAxis("", [None, highest])
    assert list(axis.ticks.values()) == ticks.split()
    assert 0.25 <= axis.share(1) <= 0.8
    assert axis.share(highest) < 1


def test_a_bar_runs_left_for_a_channel_that_fell():
    bars = ElementTree.fromstring(deviation_bars({"heat": 12.0, "flow": -6.0})).iter("rect")
    assert [(bar.get("x"), bar.get("width")) for bar in bars] == [("50.0%", "50.0%"), ("25.0%", "25.0%")]


@pytest.mark.parametrize(("score", "said"), [(0.04, "0.0"), (0.999, "0.9"), (1, "1.0"), (123.4, "123")])
def test_a_score_reads_as_1_only_at_the_alarm_level(score, said):
    assert phrases.score(score) == said


@pytest.mark.parametrize(
    ("kind", "details", "said"),
    [
        (
            "alarm",
            {"name": "anomaly", "phase": "grip", "channels": ("a", "b"), "deviations": {"a": 5, "b": -4}},
            "anomaly raised in grip · a up, b down",
        ),
        (
            "completed",
            {"duration": 8.6, "anomalous": True, "anomaly": 3.21},
            "completed after 8.6 s · anomalous, peak 3.2",
        ),
        ("completed", {"duration": 8.6, "anomalous": False, "anomaly": 0.4}, "completed after 8.6 s"),
    ],
)
def test_an_event_says_what_was_anomalous(kind, details, said):
    assert phrases.happening(Event("1", "arm", 5, kind, **details), "seconds") == said
