from stepwatch.mqtt.setbacks import GIVE_UP_SECONDS, LONGEST_RETRIAL_SECONDS, Setbacks


def test_throttling_after_a_long_outage_gives_nothing_up():
    setbacks = Setbacks()
    setbacks.hung_up(["a"], now=0)
    setbacks.taken("b")
    assert not setbacks.put_off("a", "Quota exceeded", sent=3600, now=3600)
    assert setbacks.problems((), now=3600) == []


def test_a_message_is_given_up_only_if_the_broker_takes_others():
    setbacks, now = Setbacks(), 0.0
    while now < 10 * GIVE_UP_SECONDS:
        assert not setbacks.put_off("a", "Quota exceeded", now, now)
        now = setbacks.due("a")
    assert "Quota exceeded" in setbacks.problems((), now)[0]
    setbacks.taken("b")
    assert setbacks.put_off("a", "Quota exceeded", now, now)


def test_however_many_topics_are_denied_their_trials_grow_rare():
    setbacks, times = Setbacks(), [0.0]
    for topic in "abcdefghijkl" * 2:
        times.append(now := max(setbacks.due(topic), times[-1]))
        setbacks.sent(topic)
        setbacks.refused(topic, "Not authorized", True, now)
    assert times[-1] - times[-2] == LONGEST_RETRIAL_SECONDS
