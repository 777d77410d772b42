"""The system's Chromium, and the live map in it."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.brokers import PATIENCE_S, program

DESKTOP = {"viewport": {"width": 1280, "height": 760}}
PHONE = {"viewport": {"width": 390, "height": 780}, "is_mobile": True, "has_touch": True}
_FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")

expect.set_options(timeout=1000 * PATIENCE_S)


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[f"--disable-{flag}" for flag in _FLAGS])
        yield browser
        browser.close()


class MapPage:
    def __init__(self, browser, port, fragment="", **device):
        self.origin, self.errors, self.requests = f"http://127.0.0.1:{port}/", [], []
        self.page = page = browser.new_context(**device).new_page()
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("console", lambda line: line.type in ("error", "warning") and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(self.origin + fragment)

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def dot(self, fish):
        """Where Leaflet puts a fish's position in the window, and the colour that the page has drawn there."""
        return self.page.evaluate(
            """async (id) => {
                const { map, study } = await import("./page/chart.js");
                const { shownFish } = await import("./page/shown.js");
                const { row } = shownFish().find((one) => one.fish.id === id);
                const point = map.latLngToContainerPoint([row.lat, study.unwrap(row.lon)]);
                const [box, sheet] = [map.getContainer(), study.canvas].map((one) => one.getBoundingClientRect());
                const [x, y] = [box.x + point.x, box.y + point.y];
                const probe = new OffscreenCanvas(1, 1).getContext("2d");
                probe.drawImage(study.canvas, ...[sheet.x - x, sheet.y - y].map((px) => Math.round(px * study.ratio)));
                const pixel = probe.getImageData(0, 0, 1, 1).data;
                const colour = "#" + [...pixel].map((part) => part.toString(16).padStart(2, "0")).join("");
                return { x, y, colour, lon: row.lon, lat: row.lat };
            }""",
            fish,
        )

    def colour(self, name):
        return (
            self.page.evaluate("(name) => getComputedStyle(document.body).getPropertyValue(name)", f"--{name}") + "ff"
        )
