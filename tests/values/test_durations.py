import pytest

from stepwatch import InputError
from stepwatch.values.durations import read_duration


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        (90, 90),
        ("90", 90),
        ("1e3", 1000),
        (".5s", 0.5),
        ("15min", 900),
        (" 48 H", 172_800),
        ("2 days", 172_800),
    ],
)
def test_a_plain_number_is_seconds_and_a_unit_multiplies_it(given, seconds):
    assert read_duration("it", given, "seconds") == seconds


@pytest.mark.parametrize("given", [0, -1, "nan", "inf", "h", "", "5m", "1h30min", "1,5h", True, [3]])
def test_what_is_no_amount_is_refused(given):
    with pytest.raises(InputError, match="Give a number above 0"):
        read_duration("it", given, "seconds")


@pytest.mark.parametrize(
    ("given", "clock", "period", "message"),
    [
        ("48", "seconds", 3600, "it is 48 s, less than one step of 60 min. A plain number is seconds.* 48h"),
        (3, "seconds", 86400, "as in 3d"),
        ("30min", "seconds", 3600, "Give at least that"),
        (0.5, "counter", 1, "less than one step of 1 cycle"),
        ("48h", "counter", 1, "time is a count"),
    ],
)
def test_an_amount_that_does_not_fit_the_clock_gets_its_fix(given, clock, period, message):
    with pytest.raises(InputError, match=message):
        read_duration("it", given, clock, period)


def test_a_measured_period_does_not_refuse_its_round_value():
    assert read_duration("it", "1h", "seconds", 3600.4) == 3600
