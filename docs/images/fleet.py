"""Retakes fleet.png from the demo's simulated plant: `.venv/bin/python -m docs.images.fleet`."""

import io
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import expect

from stepwatch_training.demo.tour import live_plant, train_models
from tests.watch.browser import chromium

WINDOW = {"width": 1400, "height": 840}
PIXELS_PER_POINT = 1.5


def screenshot(url: str) -> bytes:
    """Opens the pump that wears. Waits until it is far from normal, and an engine is critical."""
    with chromium() as browser:
        page = browser.new_page(viewport=WINDOW, device_scale_factor=PIXELS_PER_POINT)
        page.goto(url)
        page.get_by_role("link", name="pump-2").first.click()
        expect(page.locator("tr[aria-current] td.score")).to_have_text(re.compile(r"^[3-9]\."))
        expect(page.locator(".alarm.critical").first).to_be_visible()
        page.mouse.move(0, 0)
        return page.screenshot()


def main() -> None:
    done = threading.Event()
    with (
        TemporaryDirectory() as scratch,
        live_plant(train_models(Path(scratch)), http="0") as (watcher, _),
        ThreadPoolExecutor(1) as pool,
    ):
        pool.submit(watcher.run, done.is_set)
        try:
            image = Image.open(io.BytesIO(screenshot(str(watcher.url))))
        finally:
            done.set()
    image.convert("RGB").quantize(dither=Image.Dither.NONE).save(
        Path(__file__).with_suffix(".png"), optimize=True
    )


if __name__ == "__main__":
    main()
