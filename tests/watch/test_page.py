"""`stepwatch watch --http` in Chromium, against a real broker and a real agent."""

import re
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from stepwatch.mqtt.topics import TopicPattern
from tests.brokers import PATIENCE_SECONDS
from tests.watch.browser import DESKTOP, PHONE, chromium, scrolls_sideways
from tests.watch.scene import DEPARTED, NEVER_FAILED, health, status

SENSORS = "plant/{unit}/sensors"
MARKUP = """<img src=x onerror="document.title='run'"></td>&amp;#1 +"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def start():
    """Runs a command until the test ends."""
    with ExitStack() as started:

        def start(*arguments, **pipes):
            command = [sys.executable, "-m", "stepwatch", *map(str, arguments)]
            process = started.enter_context(subprocess.Popen(command, text=True, **pipes))
            started.callback(process.kill)
            return process

        yield start


@pytest.fixture
def cable(broker):
    return broker.cable()


@pytest.fixture
def watch(start, cable):
    process = start("watch", "--broker", cable.url, "--http", "0", stderr=subprocess.PIPE)
    process.url = re.search(r"http://127\.0\.0\.1:\d+/", process.stderr.readline())[0]
    return process


@pytest.fixture
def page(browser, watch):
    """Every test also shows that the page raises no error, and asks nothing of any other address."""
    with browser.new_context(viewport=DESKTOP) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(PATIENCE_SECONDS * 1000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda note: "Content Security Policy" in note.text and faults.append(note.text))
        page.on("request", lambda request: request.url.startswith(watch.url) or faults.append(request.url))
        page.goto(watch.url)
        yield page
    assert faults == []


@pytest.fixture
def agent(start, broker, wear_model):
    statuses = broker.listen("stepwatch/agents/+/status")
    process = start("run", "--model", wear_model, "--broker", broker.url, "--topic", SENSORS, "--id", "gate")
    statuses.wait(1)
    return process


@pytest.fixture
def send_life(agent, broker, wear_runs):
    def send_life(unit, cycles=None):
        run = wear_runs.runs[0]
        for cycle, values in enumerate(run.values[:cycles].tolist(), start=1):
            fields = dict(zip(wear_runs.channels, values, strict=True))
            broker.publish(TopicPattern(SENSORS).fill(unit), {"time": cycle, **fields})

    return send_life


def announce(broker, *messages):
    for message in (status(updated=time.time(), interval=600), *messages):
        broker.publish(message.topic, message.payload, qos=0, retain=True)


def test_a_failing_engine_with_markup_in_its_name_leads_and_opens(page, send_life):
    send_life("a new one", cycles=1)
    send_life(MARKUP, cycles=1)
    expect(page.locator("td.name")).to_have_count(2)  # or the agent may gather the whole life into one point
    send_life(MARKUP)
    first = page.locator("tbody tr").first
    expect(first).to_contain_text("Critical")
    expect(page.locator("td.name")).to_have_text([MARKUP, "a new one"])
    expect(first.locator(".remaining")).to_have_text(re.compile(r"\d+ cycles? \d+ to \d+"))

    first.click()
    expect(page.locator("#side h2").first).to_have_text(MARKUP)
    expect(page.locator("#side .needle")).to_be_attached()
    two_points = '#side .trail[points*=" "], #side .trail ~ .trail'  # in one condition, or in two
    expect(page.locator(two_points).first).to_be_attached()
    expect(page.locator("#side .chart")).to_contain_text("Remaining (cycles)")
    expect(page.locator("#side .list")).to_contain_text("critical raised")
    expect(page.locator("main img")).to_have_count(0)
    expect(page).to_have_title("1 critical · stepwatch")


def test_an_anomaly_is_explained_on_a_desk_and_on_a_phone(page, broker):
    moved = {"deviations": {MARKUP: 7.2, "W" * 120: -4.1}}
    calm = health("pump", **NEVER_FAILED, time=1, anomaly=0.3)
    announce(broker, health("engine"), calm)
    page.get_by_role("link", name="pump").click()
    announce(broker, health("pump", **NEVER_FAILED | DEPARTED | moved))
    expect(page.locator("td.score")).to_have_text(["2.4", ""])
    for viewport in (DESKTOP, PHONE):
        page.set_viewport_size(viewport)
        expect(page.locator("#side .chart")).to_contain_text("alarm level")
        expect(page.locator(".deviations li")).to_have_text([f"{MARKUP}▲ up 7.2", f"{'W' * 120}▼ down 4.1"])
        assert not scrolls_sideways(page)


def test_a_killed_agent_is_unmistakable(page, agent, send_life):
    send_life("pump", cycles=1)
    expect(page.locator("td.state")).to_have_text("OK")
    agent.kill()
    expect(page.locator("#notices")).to_contain_text("Agent gate is offline")
    expect(page.locator("td.state")).to_contain_text("Not live")


def test_a_lost_broker_is_unmistakable_until_it_is_back(page, broker, cable):
    announce(broker, health("pump"))
    expect(page.locator("td.state")).to_have_text("OK")
    cable.cut()
    expect(page.locator("#notices")).to_contain_text("Not connected to the broker")
    expect(page.locator("td.state")).to_contain_text("Not live")
    cable.mend()
    expect(page.locator("td.state")).to_have_text("OK")
    expect(page.locator("#notices")).to_be_empty()


def test_a_page_that_has_lost_watch_says_so_and_hides_its_frozen_ages(page, broker, watch):
    announce(broker, health("pump"))
    expect(page.locator("td.age")).to_be_visible()
    watch.terminate()
    assert watch.wait(PATIENCE_SECONDS) == 0
    expect(page.locator("#lost")).to_contain_text("Nothing here is live")
    expect(page.locator("td.age")).to_be_hidden()


def test_a_thousand_units_can_be_paged_searched_and_narrowed(page, broker):
    announce(broker, *(health(f"pump-{number}") for number in range(999)), health("fan", state="warning"))
    expect(page.locator("footer")).to_contain_text("1 to 50 of 1,000 units")
    page.get_by_role("link", name="Next").click()
    expect(page.locator("td.name").first).to_have_text("pump-49")
    page.get_by_role("searchbox").fill("PUMP 998")
    expect(page.locator("td.name")).to_have_text(["pump-998"])
    page.get_by_role("searchbox").clear()
    expect(page.locator("td.name")).to_have_count(50)
    page.locator("#totals").get_by_text("Warning").click()
    expect(page.locator("td.name")).to_have_text(["fan"])


def test_focus_stays_on_its_unit_when_the_order_changes(page, broker):
    announce(broker, health("a"), health("b"))
    page.get_by_role("link", name="b", exact=True).focus()
    announce(broker, health("b", state="critical"))
    expect(page.locator("td.name")).to_have_text(["b", "a"])
    expect(page.locator(":focus")).to_have_text("b")


def test_names_have_room_beside_every_column(page, broker):
    announce(broker, health("pump", **DEPARTED))
    for width in range(800, 1500, 20):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator("td.name").bounding_box()["width"] > 100, width


def test_a_phone_shows_the_list_or_one_unit_without_scrolling_sideways(page, broker):
    page.set_viewport_size(PHONE)
    announce(broker, health("W" * 120, phase="W" * 120, state="warning", alarms=("stalled", "stale")))
    expect(page.locator("td.name")).to_be_visible()
    assert not scrolls_sideways(page)
    page.locator("td.name").click()
    expect(page.locator(".dial")).to_be_visible()
    expect(page.locator("td.name")).to_be_hidden()
    assert not scrolls_sideways(page)
    page.go_back()
    expect(page.locator("td.name")).to_be_visible()
