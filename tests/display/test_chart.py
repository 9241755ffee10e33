import math
from xml.etree import ElementTree

import pytest

from stepwatch.display.chart import Axis, Chart, thinned
from stepwatch.display.dial import Dial
from stepwatch.display.markup import tag


def test_text_stays_text_in_content_and_attributes():
    text = """<b a="1">&amp;'"""
    element = ElementTree.fromstring(tag("p", [text], title=text))
    assert (element.text, element.get("title"), len(element)) == (text, text, 0)


@pytest.mark.parametrize(
    ("values", "ticks"),
    [
        ([0, 125], ["0", "25", "50", "75", "100", "125"]),
        ([0.1, 0.34], ["0.1", "0.15", "0.2", "0.25", "0.3", "0.35"]),
        ([None, math.nan], ["0", "0.2", "0.4", "0.6", "0.8", "1"]),
    ],
)
def test_ticks_are_round_numbers(values, ticks):
    assert list(Axis("", values).ticks.values()) == ticks


def test_a_missing_value_breaks_the_line_instead_of_drawing_zero():
    chart = Chart(Axis("", [0, 10]), Axis("", [0, 10]))
    chart.line([(0, 0), (2, 5), (4, None), (6, math.nan), (8, 10), (10, 10)])
    assert ElementTree.fromstring(chart.draw()).find(".//path").get("d") == "M0,1000 200,500h0M800,0 1000,0h0"


@pytest.mark.parametrize(("degrees", "side"), [(0, -1), (45, 0), (90, 1)])
def test_the_needle_turns_clockwise_through_the_top(degrees, side):
    bearing = math.radians(degrees), 1.0
    dial = Dial([bearing])
    dial.needle(bearing)
    needle = ElementTree.fromstring(dial.draw("")).find("line[@class='needle']")
    assert (round(float(needle.get("x2")) / 130), float(needle.get("y2")) < 0) == (side, True)


def test_each_operating_condition_has_a_line_of_its_own():
    bearings = [(0.1 * step, 1 + step % 2) for step in range(5)]
    dial = Dial(bearings)
    dial.trail(bearings, [0, 1, 0, 1, 0], "first")
    lines = ElementTree.fromstring(dial.draw("")).findall("polyline")
    assert [len(line.get("points").split()) for line in lines] == [3, 2]


def test_thinning_keeps_both_ends():
    assert thinned(range(101), 5) == [0, 25, 50, 75, 100]


def test_names_of_narrow_spans_stay_whole_inside_the_chart_and_apart():
    chart = Chart(Axis("", [0, 100]), Axis("", [0, 1]))
    for start, end, name in ((0, 80, "reach"), (80, 95, "lower down"), (95, 100, "open again")):
        chart.span(start, end, name, shaded=False)
    names = ElementTree.fromstring(chart.draw()).findall("svg/text")[-3:]
    assert [(name.text, name.get("x"), name.get("y")) for name in names] == [
        ("reach", "40.0%", "-5"),
        ("lower down", "86.5%", "-5"),
        ("open again", "86.5%", "-18"),
    ]
