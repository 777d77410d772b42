"""The live map in a real browser."""

import os
import re
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.brokers import PATIENCE_S, Peer, Served, free_port, wait_for, with_eager_jobs
from tests.browsers import DESKTOP, PHONE, MapPage, chromium
from tests.helpers import HOUR, command, fish, iso, place, write_study

MARKUP, TOKEN = "<b>x</b>", "a+token&/é"
DAY = 24 * HOUR


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def demo(port, folder):
    path = folder / "demo.log"
    with path.open("w") as log:
        arguments, environment = command("demo", "--http", f"127.0.0.1:{port}"), os.environ | {"TMPDIR": str(folder)}
        process = subprocess.Popen(arguments, stdout=log, stderr=log, env=environment)
        try:
            # An open port is no sign, since the demo tries it for a moment before it starts.
            wait_for(lambda: b"Open the live map" in path.read_bytes() or process.poll() is not None, "the demo")
            yield
        finally:
            process.terminate()
            status = process.wait(PATIENCE_S)
            print((text := path.read_text("utf-8"))[-5000:])
        assert status == 0
        assert not re.search("Traceback|ERROR", text)


def test_the_demo(browser, tmp_path):
    port = free_port()
    with demo(port, tmp_path):
        seen = MapPage(browser, port, **DESKTOP)
        expect(seen["#roster [data-fish=S001]"]).to_contain_text("±")
        # The service takes up an edit to its study, and so must the page.
        (table,) = tmp_path.glob("*/study/fish.csv")
        rows = table.read_text().splitlines()
        table.write_text("\n".join([*rows, rows[1].replace("S001", MARKUP).replace("-3001", "-9999")]))
        first = seen.dot("S001")
        wait_for(lambda: seen.dot("S001")["lon"] != first["lon"], "a fish to move", pause=0.3)
        expect(seen["#freshness"]).to_have_text("Live")
        expect(seen["#keys"]).to_contain_text(re.compile("Vessel.*No-go area.*Receiver, reporting: 66"))

        row = seen["#roster button"].filter(has_text=MARKUP)
        expect(row).to_contain_text("±")
        seen["#search"].fill("<b>")
        row.click()
        expect(seen["#portrait h2"]).to_have_text(MARKUP)
        expect(seen["#portrait"]).to_contain_text("Chance alive")
        expect(seen["#arrivals"]).to_contain_text(re.compile(r"Estuary (in \d|there now)"))
        wait_for(lambda: seen.dot(MARKUP)["colour"] == seen.colour("picked"), "its mark", pause=0.3)
        assert seen["b b, h2 b"].count() == 0

        seen["#slider"].focus()
        seen.page.keyboard.press("Home")
        expect(seen["#clock"]).to_have_text("1 May 2017, 18:00 UTC")
        expect(seen["#freshness"]).to_have_text("Past")
        release = seen.dot(MARKUP)
        assert (release["lon"], release["lat"]) == pytest.approx((6.79737, 61.91735), abs=0.001)
        seen["#now"].click()
        expect(seen["#freshness"]).to_have_text("Live")
        assert seen.errors == []

    expect(seen["#freshness"]).to_have_text("Stale")
    expect(seen["#notice"]).to_contain_text("No update for")
    with demo(port, tmp_path):
        expect(seen["#portrait"]).to_be_hidden()  # this run has no such fish
        seen["#search"].fill("")
        expect(seen["#roster [data-fish=S002]"]).to_contain_text("±")
        expect(seen["#freshness"]).to_have_text("Live")
        seen.page.close()
    # The browser itself logs each attempt to reach a service that is down.
    assert [
        error for error in seen.errors if not re.search("net::ERR_(CONNECTION_|EMPTY_RESPONSE)|status of 503", error)
    ] == []
    assert all(url.startswith(seen.origin) for url in seen.requests)


def test_a_phone_shows_archival_tags_behind_a_token_and_smooths_one(browser, tmp_path):
    fishes = [fish(MARKUP, group="<i>wild</i>"), fish("__proto__", 60_000, tag="U")]
    study = write_study(tmp_path / "study", [], fishes, movement={"preset": "diffusion"}, filter={"step": "1d"})
    environment = with_eager_jobs() | {"LIVETRACK_HTTP_TOKEN": TOKEN}
    with Served(study, tmp_path, "--every", "1d", env=environment) as service, Peer(service.port) as peer:
        seen = MapPage(browser, service.http_port, **PHONE)
        for token, hint in (("wrong", "LIVETRACK_HTTP_TOKEN"), (TOKEN, "refused")):
            expect(seen["#login-hint"]).to_contain_text(hint)
            seen["#token"].fill(token)
            seen["#login button"].tap()
        expect(seen["#freshness"]).to_have_text("Waiting")
        assert [error for error in seen.errors if "401" not in error] == []
        seen.errors.clear()

        fixes = [{"time": iso(day * DAY), "sd_m": 500, **place(2000 * day, 0)} for day in range(1, 6)]
        peer.send("archival/T", fixes)
        expect(seen["#clock"]).to_have_text("6 May 2024, 00:00 UTC")
        expect(seen["#roster button"].filter(has_text=MARKUP)).to_contain_text("0 s ago")
        expect(seen["#census"]).to_have_text("2 tracked")
        wait_for(lambda: seen.dot(MARKUP)["colour"] == seen.colour("fish"), "its mark")
        dot = seen.dot(MARKUP)
        seen.page.touchscreen.tap(dot["x"], dot["y"])
        expect(seen["#portrait .titles"]).to_have_text(f"{MARKUP}<i>wild</i> · T")
        expect(seen["#detections button"]).to_have_count(5)
        assert seen.page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

        seen["[data-smooth]"].tap()
        with seen.page.expect_download() as download:
            seen['[data-file="smooth.csv"]'].tap()
        assert len(download.value.path().read_text().splitlines()) == 1 + 6

        seen["#slider"].fill(str(int(seen["#slider"].get_attribute("max")) - 3))
        expect(seen["#detections button"]).to_have_count(2)
        assert seen.dot(MARKUP)["lon"] == pytest.approx(place(4000, 0)["lon"], abs=0.01)
        seen["#play"].tap()
        expect(seen["#clock"]).to_have_text("6 May 2024, 00:00 UTC")
        assert seen.errors == []
        assert not any("token" in url for url in seen.requests)
        seen.page.close()

        linked = MapPage(browser, service.http_port, "#fish=__proto__&token=a+token%26/é", **PHONE)
        expect(linked["#portrait h2"]).to_have_text("__proto__")
        assert (linked.page.url, linked.errors) == (f"{linked.origin}#fish=__proto__", [])
