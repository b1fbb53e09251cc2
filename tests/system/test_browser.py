"""The demo's report in headless Chromium."""

import shutil
from dataclasses import fields, replace

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from pqspark.report.gather import gather
from pqspark.report.render import render
from pqspark.times import ALL_TIME
from pqspark.warehouse.store import Warehouse
from tests.support import demonstration
from tests.support.commands import run

pytestmark = pytest.mark.system
demo = demonstration.demo

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    """A page that fails its test by logging anything, or by asking for more than its own file."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("No chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        opened, logged, requests = browser.new_page(offline=True, timezone_id="Asia/Tokyo"), [], []
        opened.on("console", lambda message: logged.append(message.text))
        opened.on("pageerror", lambda error: logged.append(error.message))
        opened.on("request", lambda request: requests.append(request.url))
        yield opened
        browser.close()
    assert logged == []
    assert [url.partition(":")[0] for url in requests] == ["file"]


def axis_titles(page):
    return page.locator(".view:visible .infolayer [class*='title']:is(text)")


def test_a_click_leads_from_the_list_to_a_waveform(page, demo):
    page.goto(demo.report.as_uri())
    expect(page.locator(".ranked li").first).to_be_in_viewport()
    expect(page.locator("#sags .point").first).to_be_attached()

    page.get_by_role("link", name="latest waveform").first.click()

    expect(axis_titles(page)).to_contain_text(["(ms)", "Voltage (V)", "(pu)", "Current (A)"])
    expect(page.locator(".view:visible .legend").first).to_contain_text("transition")
    assert page.locator(".view:visible .scatterlayer .js-line").count() >= 12
    page.go_back()
    expect(page.locator("#inspect")).to_be_visible()


def test_a_findings_page_overlays_its_events(page, demo):
    page.goto(demo.report.as_uri())
    page.get_by_role("link", name="Incipient cable fault").first.click()
    expect(axis_titles(page)).to_contain_text(["Voltage (V)", "Current (A)"])
    assert page.locator(".view:visible .legendtext").count() >= 3
    expect(page.locator(".view:visible .notice")).to_contain_text("pqspark review")


@pytest.mark.parametrize("width", [390, 1280])
def test_a_measured_faults_page_fits_the_screen(page, measured, capsys, tmp_path, width):
    record, out = measured / "line-faults" / "2020-06-22-a.zic", tmp_path / "look.html"
    assert run(capsys, "look", record, "--out", out).code == 0
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(out.as_uri())
    page.locator("tbody a").first.click()
    expect(axis_titles(page)).to_contain_text(["Current (A)", "Harmonic order", "Q (var)"])
    expect(page.locator(".view:visible .polarlayer .js-line")).to_have_count(16)
    expect(page.locator(".view:visible")).to_contain_text("I zero")
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_meter_is_reached_from_the_calendar_and_from_the_filtered_table(page, demo):
    page.goto(demo.report.as_uri())
    first = page.locator(".ranked h3 a").first.inner_text()
    cells = page.locator("#calendar .hm image")
    cells.scroll_into_view_if_needed()
    box = cells.bounding_box()
    page.mouse.click(box["x"] + 10, box["y"] + 10, delay=100)
    expect(page.locator("h1:visible")).to_have_text(first)
    expect(axis_titles(page)).to_contain_text(["Time (UTC)", "Events", "Voltage (pu)"])

    page.get_by_role("link", name="Meters", exact=True).click()
    page.get_by_role("searchbox").fill(first.upper())
    page.locator("#meters tbody tr:visible a").click()
    expect(page.locator("h1:visible")).to_have_text(first)


def test_names_stay_text(page, spark, demo, tmp_path):
    contents = gather(Warehouse(spark, demo.warehouse), ALL_TIME)
    old, name = contents.detailed[0], "</script><i id=x>&amp;%{y}{{1}}"
    renamed = {
        field.name: table.replace({"meter_id": {old: name}, "nearest_meter_id": {old: name}})
        for field in fields(contents)
        if isinstance(table := getattr(contents, field.name), pd.DataFrame)
    }
    known = contents.known | {name: replace(contents.known[old], site=name)}
    contents = replace(contents, **renamed, known=known, detailed=[name, *contents.detailed[1:]])
    (tmp_path / "names.html").write_text(render(contents), "utf-8")

    page.goto((tmp_path / "names.html").as_uri())

    expect(page.locator("#calendar .y2tick")).to_contain_text([name])
    page.locator(".ranked h3 a").first.click()
    expect(page.locator("h1:visible")).to_have_text(name)
    expect(page.locator("h1:visible + p")).to_contain_text(name)
    assert page.locator("#x").count() == 0
