import pytest

from tests.payloads.feeding import NOW, SECONDS, UNIX, Feed, manifest

BY_SENSOR = "plant/{unit}/{channel}"


def tell(feed, *readings, retained=False):
    """Each reading is (channel, value) or (channel, value, time)."""
    samples = []
    for channel, value, *time in readings:
        payload = {"value": value, "time": time[0]} if time else str(value)
        samples += feed.send(payload, topic=f"plant/u/{channel}", retained=retained)
    return samples


def test_a_sample_leaves_with_its_last_channel_in_whatever_order():
    feed = Feed(topic=BY_SENSOR)
    assert tell(feed, ("a", 1), ("b", 2), ("b", 4), ("a", 3)) == [(None, 1, 2), (None, 3, 4)]
    assert feed.intake.due is None


def test_parts_stamped_a_moment_apart_are_one_sample():
    feed = Feed(SECONDS, BY_SENSOR)
    parts = [("a", 1, UNIX + 0.002), ("b", 2, UNIX), ("a", 3, UNIX + 0.1), ("b", 4, UNIX + 0.103)]
    assert tell(feed, *parts) == [(UNIX + 0.002, 1, 2), (UNIX + 0.103, 3, 4)]


def test_a_lost_part_does_not_shift_the_later_samples():
    feed = Feed(topic=BY_SENSOR)
    parts = [("a", 1, 1), ("b", 1, 1), ("a", 2, 2), ("b", 3, 3), ("a", 3, 3)]
    assert tell(feed, *parts) == [(1, 1, 1), (2, 2, 1), (3, 3, 3)]


def test_a_silent_channel_is_held_then_missing_and_no_longer_waited_for():
    feed = Feed(topic=BY_SENSOR, max_age=5)
    samples = tell(feed, ("b", 9, 1), *(("a", time, time) for time in range(1, 8)))
    assert samples == [(time, time, 9 if time <= 6 else None) for time in range(1, 8)]
    assert feed.counts == {"missing_value": 1}
    assert "'b'" in feed.advice


def test_an_unfinished_sample_leaves_at_the_maximum_age():
    feed = Feed(SECONDS, BY_SENSOR, max_age=2)
    assert tell(feed, ("a", 1)) + feed.wait(1.9) == []
    assert feed.wait(0.2) == [(NOW, 1, None)]


def test_a_slow_channel_that_comes_after_its_sample_fills_the_next():
    feed = Feed(topic=BY_SENSOR)
    tell(feed, *(("a", time, time) for time in range(1, 6)))
    assert tell(feed, ("b", 9, 5), ("a", 6, 6)) + feed.wait(60) == [(6, 6, 9)]


def test_a_value_from_a_backlog_does_not_join_a_sample_of_the_present():
    feed = Feed(SECONDS, BY_SENSOR)
    assert tell(feed, ("a", 1, UNIX + 30), ("b", 2, UNIX)) == [(UNIX + 30, 1, None)]
    assert feed.counts == {"missing_value": 1}


def test_a_part_without_a_time_joins_those_that_have_one():
    feed = Feed(topic=BY_SENSOR)
    assert tell(feed, ("a", 1), ("b", 2, 1), ("b", 4, 2), ("a", 3)) == [(1, 1, 2), (2, 3, 4)]


def test_a_late_or_repeated_part_does_not_tear_a_sample():
    feed = Feed(topic=BY_SENSOR)
    tell(feed, *((channel, time, time) for time in range(1, 31) for channel in "ab"))
    assert tell(feed, ("a", 31, 31), ("b", 12, 12), ("a", 31, 31), ("b", 31, 31)) == [(31, 31, 31)]
    assert feed.counts == {"late": 1, "duplicate": 1}


def test_parts_follow_the_counter_into_a_new_life():
    for start in (1, 2):
        counts = [*range(1, 31), *range(start, 8)]
        parts = [(channel, place, time) for place, time in enumerate(counts) for channel in "ab"]
        assert tell(Feed(topic=BY_SENSOR), *parts) == [
            (time, place, place) for place, time in enumerate(counts)
        ]


def test_changes_after_a_whole_sample_are_filled_from_it_at_once():
    assert Feed().send({"time": 1, "a": 1, "b": 2}, {"time": 2, "a": 3}) == [(1, 1, 2), (2, 3, 2)]


def test_messages_that_always_lack_a_channel_are_still_put_in_order():
    samples = Feed().send(*({"time": time, "a": time} for time in (1, 2, 3, 4, 5, 7, 6)))
    assert [time for time, *_ in samples] == [1, 2, 3, 4, 5, 6, 7]


def test_a_retained_value_fills_samples_but_makes_none_and_replaces_nothing_newer():
    feed = Feed(topic=BY_SENSOR)
    assert tell(feed, ("a", 0), ("b", 9), retained=True) + feed.wait(1) == []
    assert tell(feed, ("a", 1), ("a", 2)) == [(None, 1, 9)]
    tell(feed, ("a", 0), retained=True)
    assert tell(feed, ("b", 8)) == [(None, 2, 8)]


def test_two_fields_that_take_turns_at_one_channel_are_not_mixed():
    feed = Feed()
    assert feed.send("inlet a=1 1", "outlet a=2 1", "m b=3 1") == [(1, 1, 3)]
    assert feed.counts == {"ambiguous": 1}


def test_other_sensors_topics_are_no_rejects():
    feed = Feed(topic=BY_SENSOR)
    assert tell(feed, ("state", "online"), ("c", 3)) == []
    assert (feed.rejects.counts, feed.counts) == ({}, {"unused": 2})
    assert ("harmless" in feed.advice, "{channel}" in feed.advice) == (True, False)


def test_without_a_model_a_sensors_topic_names_its_channel():
    feed = Feed(None, BY_SENSOR)
    assert tell(feed, ("x", 1, 1), ("y", 2, 1), ("x", 3, 2), ("y", 4, 2)) == [(1, 1, 2), (2, 3, 4)]
    assert feed.intake.channels == ["x", "y"]


def in_bursts(bursts, model=None, apart=0.01):
    """Each burst names the sensors that send its number, one burst a second. Gives the samples' values."""
    feed, samples = Feed(model, BY_SENSOR), []
    for number, burst in enumerate(bursts, 1):
        for channel in burst:
            samples += tell(feed, (channel, number)) + feed.wait(apart)
        samples += feed.wait(1 - apart * len(burst))
    return [tuple(values) for _, *values in samples + feed.wait(60)]


@pytest.mark.parametrize("model", [None, manifest("abc")])
@pytest.mark.parametrize("burst", ["bc", "ac", "ab", "c", "a"])
def test_without_times_a_lost_message_shifts_no_later_sample(model, burst):
    torn = tuple(3 if channel in burst else 2 for channel in "abc")
    samples = in_bursts(["abc", "abc", burst, "abc", "abc"], model)
    assert samples == [(1, 1, 1), (2, 2, 2), torn, (4, 4, 4), (5, 5, 5)]


@pytest.mark.parametrize("burst", ["abc", "acb", "cab"])
@pytest.mark.parametrize("late", [1, 2, 6])
def test_without_times_a_sensor_that_starts_late_falls_into_step(burst, late):
    samples = in_bursts(["ab"] * late + [burst] * 4, manifest("abc"))
    assert len(samples) == late + 4
    assert samples[-3:] == [(number,) * 3 for number in range(late + 2, late + 5)]


@pytest.mark.parametrize("every", [2, 3, 4, 5, 10])
@pytest.mark.parametrize("burst", ["abc", "cab"])
def test_without_times_a_slow_sensor_adds_no_sample(every, burst):
    samples = in_bursts(["ab" if number % every else burst for number in range(22)], manifest("abc"))
    assert [sample[:2] for sample in samples] == [(number, number) for number in range(1, 23)]
    assert all(0 <= a - c <= every for a, _, c in samples)


def test_sensors_that_take_even_turns_are_not_torn_apart():
    assert in_bursts(["ab"] * 4, manifest(), apart=0.5) == [(1, 1), (2, 2), (3, 3), (4, 4)]


def test_an_outage_within_a_burst_is_no_pause():
    feed = Feed(topic=BY_SENSOR)
    tell(feed, ("a", 1), ("b", 1))
    assert feed.wait(1) + tell(feed, ("a", 2)) + feed.wait(20) + tell(feed, ("b", 2)) == [(None, 2, 2)]


def test_a_slow_sensors_retained_count_from_the_last_life_does_not_make_this_one_late():
    feed = Feed(topic=BY_SENSOR)
    tell(feed, *((channel, 0, time) for time in range(1, 100) for channel in "ab"))
    tell(feed, *(("a", 1, time) for time in range(1, 30)))
    assert tell(feed, ("b", 0, 99), retained=True) + feed.wait(60) == []
    assert tell(feed, ("a", 1, 30)) == [(30, 1, None)]
