from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from stepwatch.mqtt.filters import without_overlap

TOPICS = ["/".join(levels) for length in range(1, 5) for levels in product("abc", repeat=length)]
FILTERS = st.builds(
    lambda levels, ending: "/".join(levels + ending) or "#",
    st.lists(st.sampled_from("ab+"), max_size=3),
    st.sampled_from([[], [], ["#"]]),
)


@pytest.mark.parametrize(
    ("wanted", "asked"),
    [
        ({"a/+/x": 1, "a/+/y": 0, "a/+": 1}, {"a/+/x": 1, "a/+/y": 0, "a/+": 1}),
        ({"a/+/x": 1, "a/#": 0}, {"a/#": 1}),
        ({"a/+/x": 1, "a/b/+": 1}, {"a/+/+": 1}),
        ({"#": 1, "$SYS/a": 1}, {"#": 1, "$SYS/a": 1}),
    ],
)
def test_only_filters_that_overlap_are_widened(wanted, asked):
    assert without_overlap(wanted) == asked


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(FILTERS, max_size=4))
def test_a_wanted_topic_fits_exactly_one_filter(wanted):
    asked = without_overlap(dict.fromkeys(wanted, 1))
    for topic in TOPICS:
        copies = sum(topic_matches_sub(text, topic) for text in asked)
        assert any(topic_matches_sub(text, topic) for text in wanted) <= copies <= 1
