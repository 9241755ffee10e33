import pytest

from stepwatch import InputError

MOMENT = 1710511500  # 2024-03-15 14:05:00 UTC


def times_of(read, *cells, title="time", **layout):
    recording = read(f"{title};x\n" + "".join(f"{cell};1\n" for cell in cells), **layout)
    assert recording.dated
    return recording.runs[0].times.tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-15 14:05:00",
        "2024-03-15T14:05:00.000Z",
        "2024-03-15T15:05:00+01:00",
        "2024-03-15 08:35 -0530",
        "2024/3/15 14:05 UTC",
        "15.03.2024 14:05:00,0",
        "15.03.2024 14.05.00",
        "2024-03-15_14-05-00",
        "15.03.2024 14:05:00:000",
        "15/03/24 14:05",
        "3/15/2024 2:05:00 PM",
        "15-Mar-24 14:05:00",
        "Friday, March 15th, 2024 2:05 p.m.",
        "Fri Mar 15 14:05:00 2024",
        "2024年3月15日 14:05",
        "20240315T140500",
        "20240315140500",
        "1710511500",
        "1710511500000",
        "1710511500000000000",
    ],
)
def test_every_spelling_of_a_moment_gives_the_same_seconds(read, spelling):
    assert times_of(read, spelling) == [MOMENT]


@pytest.mark.parametrize(("order", "day"), [("dmy", 1706745600), ("mdy", 1704153600)])
def test_day_and_month_are_never_guessed(read, order, day):
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024'.*--dates dmy or --dates mdy"):
        times_of(read, "01/02/2024")
    assert times_of(read, "01/02/2024", dates=order) == [day]


def test_one_telling_date_settles_the_order_of_all(read):
    first, second = times_of(read, "01/02/2024", "13/02/2024")
    assert second - first == 12 * 86400


def test_a_date_that_does_not_exist_is_named_with_its_line(read):
    with pytest.raises(InputError, match="line 3: '2024-02-30'"):
        times_of(read, "2024-02-28", "2024-02-30")


def test_a_zone_that_is_only_abbreviated_is_not_taken_for_utc(read):
    with pytest.raises(InputError, match="14:05 CET"):
        times_of(read, "2024-03-15 14:05 CET")


def test_times_of_day_carry_on_past_midnight(read):
    assert times_of(read, "23:59:59", "00:00:00.5") == [86399, 86400.5]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("step", [1, 2, 6])
def test_rows_that_are_hours_apart_carry_on_past_midnight(read, step, newest_first):
    hours = range(18, 60, step)
    cells = [f"{hour % 24}:00" for hour in sorted(hours, reverse=newest_first)]
    times = times_of(read, *cells)
    assert [time - times[0] for time in times] == [3600 * (hour - 18) for hour in hours]


def test_a_long_pause_within_a_day_is_no_midnight(read):
    assert times_of(read, "3:00", "21:00") == [3 * 3600, 21 * 3600]


@pytest.mark.parametrize("titles", ["Date,Time", "Date,Time of day", "Datum,Uhrzeit"])
def test_a_date_column_joins_the_time_of_day_beside_it(read, titles):
    recording = read(f"{titles},x\n15.03.2024,14:05,1\n16.03.2024,14:05,2\n")
    assert recording.runs[0].times.tolist() == [MOMENT, MOMENT + 86400]


def test_a_duration_beside_the_date_is_no_time_of_day(read):
    assert read("date,runtime,x\n1970-01-02,7:30,1\n").runs[0].times.tolist() == [86400]


def test_the_time_of_day_never_joins_another_date_by_chance(read):
    table = "installed,date,time,x\n2020-01-20,2024-03-15,14:05,1\n"
    assert read(table).runs[0].times.tolist() == [MOMENT]
    with pytest.raises(InputError, match=r"'installed', 'measured'.*Rename"):
        read(table.replace("date", "measured"))


def test_the_only_column_of_dates_is_the_time_whatever_its_name(read):
    assert times_of(read, "15.03.2024 14:05", title="Zeitstempel") == [MOMENT]


def test_two_columns_of_dates_are_asked_about(read):
    with pytest.raises(InputError, match=r"'built', 'measured'.*--time"):
        read("built,measured,x\n2020-01-01,2024-01-01,1\n")


@pytest.mark.parametrize("title", ["Time (ms)", "time_ms", "time;x\nms", "time;x\n[ms]"])
def test_milliseconds_named_in_the_header_or_below_it_become_seconds(read, title):
    assert times_of(read, 0, 50, title=title) == [0, 0.05]


@pytest.mark.parametrize("title", ["Time [\u00b5s]", "Time [\u03bcs]"])
def test_microseconds_become_seconds_with_either_letter(read, title):
    assert times_of(read, 0, 50_000, title=title) == [0, 0.05]


@pytest.mark.parametrize("header", ["Time (h)", "time_h", "Time [hours]", "time;x\nh"])
def test_hours_become_seconds(read, header):
    assert times_of(read, 0, 0.5, title=header) == [0, 1800]


def test_a_spreadsheets_day_number_is_pointed_out_and_read_on_request(read, caplog):
    assert not read("time,x\n45366.5,1\n").dated
    assert "--dates serial" in caplog.text
    assert times_of(read, 45366.586805555555, dates="serial") == [MOMENT]


@pytest.mark.parametrize("title", ["", "Unnamed: 0"])
def test_an_index_of_dates_without_a_name_is_the_time(read, title):
    assert times_of(read, "2024-03-15 14:06", "2024-03-15 14:05", title=title) == [MOMENT, MOMENT + 60]


def test_a_named_time_goes_before_an_index_of_dates(read):
    assert read(",cycle,x\n2024-03-15,7,1\n").runs[0].times.tolist() == [7]


def test_milliseconds_beside_a_column_of_dates_are_a_channel(read):
    recording = read("logged,time_ms\n2024-03-15 14:05,31\n2024-03-15 14:06,12\n")
    assert (recording.channels, recording.runs[0].times.tolist()) == (("time_ms",), [MOMENT, MOMENT + 60])
