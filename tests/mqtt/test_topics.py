import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from stepwatch.errors import InputError
from stepwatch.mqtt.link import Link
from stepwatch.mqtt.topics import OutputTopics, TopicMatch, TopicPattern
from tests.brokers import PATIENCE_SECONDS
from tests.mqtt.polling import receive

quickly = settings(derandomize=True, max_examples=200, deadline=None, database=None)


@pytest.mark.parametrize(
    ("pattern", "topic_filter", "topic", "names"),
    [
        ("plant/{unit}/sensors", "plant/+/sensors", "plant/7/sensors", TopicMatch("7")),
        ("plant/{unit}/sensors", "plant/+/sensors", "plant/7/8/sensors", None),
        ("plant/{unit}/sensors", "plant/+/sensors", "plant//sensors", None),
        ("+/{unit}/{channel}", "+/+/+", "hall/pump/flow", TopicMatch("pump", "flow")),
        ("engine-{unit}/#", "+/#", "engine-7/a/b", TopicMatch("7")),
        ("engine-{unit}/#", "+/#", "engine-7", TopicMatch("7")),
        ("engine-{unit}/#", "+/#", "pump-7/a", None),
        ("{unit}.{channel}", "+", "arm.elbow.pos", TopicMatch("arm", "elbow.pos")),
        ("a.b", "a.b", "axb", None),
        ("#", "#", "a/b", TopicMatch()),
        ("{unit}", "+", "50%", TopicMatch("50%")),
        ("{unit}", "+", "%41", TopicMatch("%41")),
    ],
)
def test_a_pattern_gives_its_filter_and_the_names_in_a_topic(pattern, topic_filter, topic, names):
    assert TopicPattern(pattern).filter == topic_filter
    assert TopicPattern(pattern).match(topic) == names


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("", "is empty"),
        ("a/#/b", "misplaces a wildcard"),
        ("a/b+", "misplaces a wildcard"),
        ("a/{Unit}", "unknown placeholder"),
        ("a/{unit", "unknown placeholder"),
        ("{unit}/{unit}", "repeats"),
        ("{unit}{channel}", "separator"),
        ("$share/group/a/{unit}", "shared subscription"),
        ("a\0", "forbids"),
    ],
)
def test_a_bad_pattern_is_refused_with_its_fault(pattern, words):
    with pytest.raises(InputError, match=words):
        TopicPattern(pattern)


@quickly
@given(st.text("/+#%2F$a\n\0{}é泵\uffff", min_size=1))
def test_any_name_stays_in_its_level_and_reads_back(name):
    topics = OutputTopics("site/sw")
    assert topic_matches_sub("site/sw/units/+/health", topics.health(name))
    assert topics.units("health").match(topics.health(name)).unit == name
    assert topics.agents().match(topics.status(name)).unit == name
    assert topics.units("event").fill(name) == topics.event(name)


def test_mosquitto_accepts_the_topic_of_any_name(mosquitto):
    names = ["a/b", "+", "#", "\0", "\n", "\x85", "\ud800", "\ufdd0", "\uffff", "\U0010fffe", "Pumpe ü 泵"]
    with Link(mosquitto().settings, {"stepwatch/units/+/event": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        for name in names:
            link.publish(OutputTopics().event(name), b"")
        assert len({message.topic for message in receive(link, len(names))}) == len(names)


@pytest.mark.parametrize("prefix", ["", "/", "a/+", "#", "$SYS", "a/{unit}"])
def test_a_prefix_that_could_not_be_published_to_is_refused(prefix):
    with pytest.raises(InputError, match="cannot be a prefix"):
        OutputTopics(prefix)


def test_only_the_agents_own_branches_count_as_its_output():
    topics = OutputTopics("plant")
    assert topics.owns(topics.progress("7"))
    assert topics.owns(topics.status("gateway"))
    assert not topics.owns("plant/7/sensors")
