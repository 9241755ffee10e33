import pytest

from stepwatch.display import phrases
from stepwatch.messages import Estimate, Event
from stepwatch.values import words
from tests.watch.scene import ESTIMATE


def estimate(remaining, low, high, at_least=False):
    amounts = {"remaining": remaining, "remaining_low": low, "remaining_high": high, "at_least": at_least}
    return Estimate("pump", **ESTIMATE | amounts)


@pytest.mark.parametrize(
    ("given", "clock", "horizon", "said"),
    [
        (estimate(41.6, 30.2, 55.5), "counter", 125, ("42 cycles", "30 to 56")),
        (estimate(1.2, 0, 4), "counter", 125, ("1 cycle", "0 to 4")),
        (estimate(124, 98, 125, at_least=True), "counter", 125, ("≥ 125 cycles", "98 or more")),
        (estimate(4.26, 3.1, 11.4), "seconds", 20, ("4.3 s", "3.1 to 11")),
        (estimate(9000, 3600, 14400), "seconds", 1e6, ("2.5 h", "1.0 to 4.0")),
        (estimate(None, None, None), "counter", 125, ("", "")),
    ],
)
def test_remaining_and_its_interval_share_one_unit(given, clock, horizon, said):
    assert (phrases.remaining(given, clock, horizon), phrases.interval(given, clock, horizon)) == said


def test_an_alarm_says_what_is_left_and_what_to_check():
    alarm = Event("1", "pump", 5, "alarm", name="critical", remaining=21.7, channels=("oil", "heat"))
    assert phrases.happening(alarm, "counter") == "critical raised · 22 cycles left · check oil, heat"


def test_control_characters_are_spelled_out_and_other_scripts_are_kept():
    assert words.printable("泵\x1b[2J\n\u202eä") == "泵\\x1b[2J\\n\\u202eä"
