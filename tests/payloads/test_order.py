import pytest

from stepwatch.payloads.limits import MAX_WAITING
from tests.payloads.feeding import SECONDS, UNIX, Feed


def sample(time, a=None):
    return {"time": time, "a": time if a is None else a, "b": 0}


def times(samples):
    return [time for time, *_ in samples]


def test_samples_in_order_wait_for_nothing_even_across_a_gap_in_seconds():
    feed = Feed(SECONDS)
    for time in (UNIX, UNIX + 0.1, UNIX + 0.13, UNIX + 0.4, UNIX + 60):
        assert feed.times(time) == [time]
    assert feed.intake.due is None
    assert feed.counts == {"gap": 1}


def test_swapped_counts_are_put_in_order():
    feed = Feed()
    assert feed.times(1, 2, 5, 4, 3, 6) == [1, 2, 3, 4, 5, 6]
    assert feed.counts == {}
    assert feed.intake.due is None


def test_a_count_that_never_comes_is_waited_for_a_second():
    feed = Feed()
    assert feed.times(1, 3, 4) == [1]
    assert feed.wait(0.9) == []
    assert times(feed.wait(0.2)) == [3, 4]
    assert feed.batch.touched == {"u"}
    assert feed.times(2) == []
    assert feed.counts == {"gap": 1, "late": 1}


def test_reorder_makes_seconds_wait_and_counts_not():
    assert Feed(SECONDS, reorder=2).times(5.0, 5.5, 6.5, 6.0) == [5.0, 5.5, 6.0, 6.5]
    assert Feed(reorder=0).times(1, 3, 2) == [1, 3]


def test_a_backlog_is_waited_for_as_long_as_it_keeps_coming():
    feed = Feed()
    seen = feed.times(1, 10)
    for time in range(2, 10):
        seen += times(feed.wait(0.6)) + feed.times(time)
    assert seen == list(range(1, 11))


def test_no_more_than_the_limit_waits():
    assert len(Feed().times(1, *range(3, 4 + MAX_WAITING))) == 2 + MAX_WAITING


def test_one_wild_count_does_not_age_the_unit():
    feed = Feed()
    assert feed.times(1, 2, 99999, 3) + times(feed.wait(5)) == [1, 2, 3]
    assert feed.counts == {"early": 1}


def test_messages_sent_again_across_the_end_of_a_life_are_duplicates():
    feed, lives = (
        Feed(),
        [sample(time) for time in range(1, 31)] + [sample(time, -time) for time in (1, 2, 3)],
    )
    assert len(feed.send(*lives)) == 33
    assert feed.send(*lives[-8:]) + feed.wait(5) == []
    assert feed.counts == {"duplicate": 8}


def test_a_long_stretch_sent_again_is_not_taken_for_a_new_life():
    feed = Feed()
    feed.send(*map(sample, range(1, 101)))
    assert times(feed.send(*map(sample, [*range(41, 61), 101]))) == [101]


def test_the_first_sample_sent_again_in_other_words_is_not_a_new_life():
    feed = Feed()
    assert times(feed.send(sample(1), sample(2), sample(1) | {"retry": 1}, sample(3))) == [1, 2, 3]


def test_a_counter_back_at_its_start_begins_a_new_life_at_once():
    feed = Feed()
    assert feed.times(1, 2, 3, 1) == [1, 2, 3, 1]
    assert Feed().times(150, 151, 1) == [150, 151, 1]
    assert Feed(SECONDS).times(0.0, 0.1, 0.2, 0.0, 0.1) == [0, 0.1, 0.2, 0, 0.1]
    assert feed.counts == {}


def test_a_recording_replayed_twice_is_two_lives():
    life = list(map(sample, range(1, 31)))
    assert len(Feed().send(*life, *life)) == 60


def test_a_new_life_that_lost_its_first_sample_loses_no_more():
    assert Feed().times(99, 100, 2, 3, 4, 5) == [99, 100, 2, 3, 4, 5]


def test_episodes_whose_clocks_start_a_little_after_zero_lose_nothing():
    stamps = [start + place / 10 for start in (0.93, 0.97) for place in range(50)]
    assert Feed(SECONDS).times(*stamps) == stamps


def test_a_first_sample_that_comes_late_is_not_a_new_life():
    assert Feed().times(2, 3, 1, 4) == [2, 3, 4]


def test_a_clock_set_back_is_followed_without_loss():
    feed, stamps = Feed(SECONDS), [UNIX, UNIX + 1, *range(UNIX - 3600, UNIX - 3595)]
    assert feed.times(*stamps) == stamps
    assert feed.counts == {"clock_jump": 1}


def paced(feed, stamps, seconds):
    return [time for stamp in stamps for time in times(feed.wait(seconds)) + feed.times(stamp)]


@pytest.mark.parametrize(("step", "back", "lost"), [(1, 180, 3), (10, 185, 2), (300, 7200, 2)])
def test_a_clock_put_back_a_little_is_followed_once_it_keeps_its_pace(step, back, lost):
    feed, stamps = Feed(SECONDS), [UNIX + step * at - back * (at >= 300) for at in range(330)]
    seen = paced(feed, stamps[:301], step)
    feed.restart()
    assert seen + paced(feed, stamps[301:], step) == stamps[:300] + stamps[300 + lost :]
    assert (feed.counts["late"], feed.counts["clock_jump"]) == (lost, 1)


@pytest.mark.parametrize("seconds", [0, 0.01, 0.5, 3])
def test_a_stretch_sent_again_at_another_pace_is_late(seconds):
    feed = Feed(SECONDS)
    paced(feed, range(UNIX, UNIX + 100), 1)
    assert paced(feed, [*range(UNIX, UNIX + 99), UNIX + 100], seconds) == [UNIX + 100]


def test_a_second_publisher_with_a_slow_clock_is_not_followed():
    stamps = range(UNIX, UNIX + 50)
    assert (
        paced(Feed(SECONDS), [time - slow for time in stamps for slow in (0, 90)], 0.5)[2:] == [*stamps][2:]
    )


def test_one_sample_from_long_ago_is_only_late():
    feed, stray = Feed(SECONDS), UNIX - 3600
    assert feed.times(UNIX, UNIX + 1, stray, UNIX + 2) == [UNIX, UNIX + 1, UNIX + 2]
    assert feed.counts == {"late": 1}


def test_one_time_from_the_far_future_does_not_make_all_others_late():
    stamps = [UNIX, UNIX + 1, 2 * UNIX, *range(UNIX + 2, UNIX + 6)]
    assert Feed(SECONDS).times(*stamps) == stamps


def test_equal_whole_seconds_are_duplicates_only_with_equal_values():
    feed = Feed(SECONDS)
    batch = [sample(UNIX, a) for a in (1, 2, 3)]
    assert feed.send(*batch, sample(UNIX, 1) | {"retry": 1}) == [(UNIX, a, 0) for a in (1, 2, 3)]
    assert feed.counts == {"duplicate": 1}


def test_a_clock_that_stands_still_is_noticed():
    feed = Feed(SECONDS)
    feed.times(*[UNIX] * 300)
    assert "stands still" in feed.advice


def test_one_count_is_one_sample():
    assert Feed().times(1, 2, 2, 3) == [1, 2, 3]


def test_a_message_is_sorted_but_not_across_lives():
    assert times(Feed(SECONDS).send([sample(time) for time in (0.3, 0.2, 0.1, 0.0)])) == [0, 0.1, 0.2, 0.3]
    assert times(Feed().send([sample(time) for time in (198, 200, 199, 1, 2)])) == [198, 199, 200, 1, 2]


def test_a_message_that_repeats_the_whole_life_so_far_adds_only_its_news():
    feed = Feed()
    feed.send([sample(time) for time in range(1, 300)])
    assert times(feed.send([sample(time) for time in range(1, 302)])) == [300, 301]


def test_a_retained_sample_counts_only_if_its_time_is_new():
    feed = Feed()
    assert times(feed.send(sample(1), retained=True)) == [1]
    feed.times(*range(2, 40))
    assert feed.send(sample(1), {"a": 1, "b": 2}, retained=True) == []
    assert feed.counts == {"retained": 2}


def test_a_reset_releases_what_waits_and_takes_any_time_next():
    feed = Feed()
    feed.times(100, 102)
    feed.intake.reset("u")
    assert times(feed.take()) + feed.times(50) == [102, 50]


def test_the_retained_end_of_a_run_does_not_begin_the_next():
    feed = Feed()
    feed.send(*map(sample, range(1, 40)))
    feed.intake.reset("u")
    feed.restart()
    assert feed.send(sample(39), retained=True) == []
    assert times(feed.send(sample(40), retained=True)) == [40]
    assert feed.counts == {"retained": 1}
