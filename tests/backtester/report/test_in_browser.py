import os
import shutil
from contextlib import contextmanager

import pytest

from backtester.report import write_comparison, write_report
from tests.backtester.report.pages import AWKWARD, ODD_RUNS

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
UNDRAWN = """[...document.querySelectorAll(".chart")].filter((chart) =>
    ![...chart.querySelectorAll(".trace path")].some((path) => {
        const box = path.getBBox();
        return box.width + box.height > 0;
    })).map((chart) => chart.ariaLabel)"""
WIDTHS = "[...document.querySelectorAll('.chart .main-svg')].map((svg) => svg.clientWidth)"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = os.environ.get("TAILWALK_TEST_BROWSER", "chromium"), "chromium-browser", "google-chrome"
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        pytest.skip("no Chromium on PATH: install it, or set TAILWALK_TEST_BROWSER to its path")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=QUIET)


@contextmanager
def opened(browser, path, width):
    """The page, with every chart drawn; it must make no error and no request."""
    with browser.new_context(viewport={"width": width, "height": 900}, offline=True) as context:
        page, errors, requests = context.new_page(), [], []
        page.set_default_timeout(180_000)
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        assert page.evaluate(UNDRAWN) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        yield page
        assert errors == []
        assert requests == [path.as_uri()]


def test_on_a_phone_every_chart_is_drawn_names_stay_text_and_print_fits(browser, full_page):
    with opened(browser, full_page, 390) as page:
        assert page.locator(".chart").count() >= 20
        assert page.locator("h1").inner_text() == AWKWARD[0]
        assert page.locator("b, .chart tspan[style*=bold]").count() == 0
        for place in (".legendtext", ".ytick text"):
            assert set(AWKWARD) <= set(page.locator(place).all_text_contents())

        chart = page.locator("#weights .chart").first
        chart.evaluate("(chart) => Plotly.Fx.hover(chart, {xval: Date.UTC(2020, 11, 1)})")
        hovered = "".join(chart.locator(".hoverlayer text").all_text_contents())
        assert all(name in hovered for name in AWKWARD)

        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert set(page.evaluate(WIDTHS)) == {680}
        cut = "[...document.querySelectorAll('table')].filter((t) => t.offsetWidth > 680).length"
        assert page.evaluate(cut) == 0


def test_odd_runs_and_their_comparison_draw_on_a_laptop(browser, full_run, tmp_path):
    results = {name: build() for name, build in ODD_RUNS.items()}
    for name in ("one day", "all cash", "bankrupt"):
        with opened(browser, write_report(results[name], tmp_path / f"{name}.html"), 1280) as page:
            assert page.locator(".chart").count() >= 2
    comparison = write_comparison([full_run, *results.values()], tmp_path / "all.html")
    with opened(browser, comparison, 1280) as page:
        assert f"1: {AWKWARD[0]}" in page.locator(".legendtext").all_text_contents()
