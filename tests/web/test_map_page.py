"""The page in a real browser, which is kept from every address but the test's own server."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.cities import MON, TUE, WED
from tests.support.commands import eventually
from tests.support.ranked_street import RANK_NAME, solve_day
from tests.support.web_server import TOKEN, web_server

CHROMIUM = shutil.which("chromium")
DESKTOP = {"viewport": {"width": 1280, "height": 760}}
PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
# Whether any canvas under the selector has a pixel of about this colour.
PAINTED = """([selector, rgb]) => [...document.querySelectorAll(selector)].some((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const near = (k) => rgb.every((part, c) => Math.abs(data[k + c] - part) < 4);
    for (let k = 0; k < data.length; k += 4) if (data[k + 3] > 100 && near(k)) return true;
})"""
ROUTE_RGB = [216, 27, 96]

pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="no `chromium` on PATH; on Debian, `apt-get install chromium`"
)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def address(city, tmp_path_factory):
    with web_server(city.output, tmp_path_factory.mktemp("web") / "log") as address:
        yield address


@contextmanager
def opened(browser, address, device):
    faults = []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    with browser.new_context(**device) as context:
        context.route(lambda url: not url.startswith(address), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.goto(address)
        yield page
    assert faults == []


def choose(page, time):
    expect(page.locator("#layers button")).to_have_count(5)
    page.fill("#day", str(WED))
    page.fill("#time", time)


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_tap_gives_the_route_the_wait_and_its_worth(browser, address, device):
    with opened(browser, address, device) as page:
        choose(page, "06:40")
        expect(page.locator(".finding")).to_have_text(
            ["1 follower+3.0 CNY/hit pays", "3 followers−2.0 CNY/ha loss"]
        )
        (page.tap if device is PHONE else page.click)("#map")
        advice = page.locator("#advice")
        expect(advice.locator("h2")).to_have_text(f"Join the queue at {RANK_NAME}")
        for words in ("30 min", "41.0 CNY/h", "+3.0 CNY/h", "<i>Long</i> Road", "2 days old"):
            expect(advice).to_contain_text(words)
        eventually(lambda: page.evaluate(PAINTED, [".leaflet-route-pane canvas", ROUTE_RGB]), 30)
        for part in ("#findings", "#layers", "#legend", "#advice .figures"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
        assert page.evaluate("document.documentElement.scrollWidth") == device["viewport"]["width"]

        page.fill("#until", "07:00")
        expect(advice).to_contain_text("could outlast a shift that ends at 07:00")
        page.fill("#time", "12:00")
        expect(page.locator("#problem")).to_contain_text("There is advice from 05:30 to 07:30")
        expect(advice).not_to_contain_text("CNY")


def test_each_layer_is_drawn_in_its_legends_colours_and_names_stay_text(browser, address):
    with opened(browser, address, DESKTOP) as page:
        choose(page, "05:40")
        for title, unit in (("Rivals", "per km²"), ("Demand", "an hour"), ("Value", "CNY")):
            page.get_by_role("button", name=title, exact=True).click()
            expect(page.locator("#legend b")).to_contain_text(unit)
            swatches = page.locator("#legend i").evaluate_all(
                r"all => all.map((i) => i.style.background.match(/\d+/g).map(Number))"
            )
            assert any(page.evaluate(PAINTED, ["canvas.leaflet-tile", rgb]) for rgb in swatches)
        page.fill("#time", "06:40")
        for title, words in (("Ranks", "30 min to wait"), ("Habits", "wait at <u>Mill</u>")):
            page.get_by_role("button", name=title, exact=True).click()
            page.locator("#listed button").click()
            for text in (RANK_NAME, words):
                expect(page.locator(".leaflet-tooltip")).to_contain_text(text)


def test_a_phone_signs_in_and_gets_the_next_night_and_nothing_is_logged(
    browser, own_city, tmp_path
):
    log = tmp_path / "log"
    with (
        web_server(own_city.output, log, TOKEN) as address,
        opened(browser, address, PHONE) as page,
    ):
        page.clock.install()
        page.get_by_label("token").fill(TOKEN)
        page.get_by_role("button").tap()
        choose(page, "06:40")
        page.tap("#map")
        expect(page.locator("#advice")).to_contain_text(f"policy of {MON}")
        solve_day(own_city, TUE)
        eventually(lambda: str(TUE) in log.read_text())
        page.clock.fast_forward("01:00")
        expect(page.locator("#advice")).to_contain_text(f"policy of {TUE}")
        expect(page.locator("#source")).to_contain_text(str(TUE))
    assert log.read_text().splitlines() == [f"Serving the policies of {d}." for d in (MON, TUE)]
