"""Headless Chromium, for the tests of the page and the report and for the README's screenshot."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.brokers import PATIENCE_SECONDS
from tests.needs import program

OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
DESKTOP, PHONE = {"width": 1360, "height": 860}, {"width": 360, "height": 740}


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE_FLAGS)
        yield browser
        browser.close()


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
