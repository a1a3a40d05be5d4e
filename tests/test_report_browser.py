"""Pages in a real browser. Opening one takes seconds, so tests share them."""

import json
import os
import re
import shutil

import pytest
from network_answers import TRIANGLE, triangle_answer
from playwright.sync_api import expect, sync_playwright
from quick_compile import with_usual_allocator
from report_results import (
    HOSTILE,
    LONG_NAME,
    STORED,
    large_result,
    microgrid_result,
    plan_folder,
    renamed,
    saved,
    sessions,
    with_hostile_names,
)

from ucjax.cli.main import main
from ucjax.results.document import search_document

pytestmark = pytest.mark.slow
PATIENCE = 60_000  # ms, on a busy machine
A4_WIDTH = 595  # points
NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Draws a path or a document. No page may ever raise an error or make a request."""
    program = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if program is None:
        pytest.skip("needs Chromium on the PATH, or its path in CHROMIUM")
    trouble = []

    def open_page(source, address="", **device):
        folder = tmp_path_factory.mktemp("page")
        source = saved(folder, source) if isinstance(source, dict) else source
        path = folder / "page.html"
        assert main(["report", str(source), "--out", str(path)]) == 0
        # A reader far from UTC must still see the case's own clock.
        page = browser.new_page(offline=True, timezone_id="Pacific/Auckland", **device)
        page.set_default_timeout(PATIENCE)
        own = (path.as_uri(), "data:", "blob:")
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda x: x.url.startswith(own) or trouble.append(x.url))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.goto(path.as_uri() + address)
        page.wait_for_selector("body:not([aria-busy])")
        assert trouble == []
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, env=with_usual_allocator())
        expect.set_options(timeout=PATIENCE)
        yield open_page
    assert trouble == []


@pytest.fixture(scope="module")
def microgrid(opened):
    return opened(microgrid_result()[1])


@pytest.fixture(scope="module")
def hostile(opened):
    return opened(with_hostile_names())


def chart(page, title):
    return page.locator("figure", has=page.locator("figcaption", has_text=title)).first


def point_at(figure, across, down=0.5):
    """At shares of the plot's width and height. Returns the lines of the readout."""
    figure.scroll_into_view_if_needed()
    box = figure.locator(".nsewdrag").bounding_box()
    figure.page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    return readout(figure)


def readout(figure):
    return figure.locator(".tip").inner_text().splitlines()


def facts(page, lookup):
    chosen = page.locator(f'[data-name="{lookup}"] .facts')
    return dict(zip(*(chosen.locator(x).all_inner_texts() for x in ("dt", "dd")), strict=True))


def check_widths(page, *widths):
    for width in widths:
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate(NEXT_FRAME)
        plots = page.locator(".nsewdrag").evaluate_all("all => all.map((x) => x.getBBox().width)")
        assert len(plots) == page.locator("figure").count() > 0
        assert 0.6 * width < min(plots) <= max(plots) < width
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_result_has_every_section_and_names_stay_text(hostile):
    assert hostile.locator("h2").all_inner_texts() == [
        *("Dispatch", "Commitment", "Assets", "Fleets", "Prices", "Settlement", "Reserve"),
        *("Convergence", "Terms"),
    ]
    for place in (".legend button", ".ytick text", "td"):
        assert "<script>" in hostile.locator(place).all_text_contents()
    assert HOSTILE[2] in hostile.locator(".legend button").all_text_contents()
    assert HOSTILE[1] in point_at(chart(hostile, "Power to the grid"), 0.5)
    hostile.get_by_label("Find an asset").fill(HOSTILE[1])
    expect(hostile.locator("#assets h3")).to_have_text(HOSTILE[1])
    assert hostile.locator("body img, body svg a, a[href=x]").count() == 0


def test_plots_fill_a_phone_and_a_tablet(hostile):
    check_widths(hostile, 768, 640, 390)


def corners_in_pdf(page):
    """Each chart's corners and legend get links, whose sheets and places a PDF states plainly."""
    page.evaluate(
        """() => document.querySelectorAll("figure").forEach((figure, i) => {
          const places = {top: figure, end: figure.querySelector(".svg-container")};
          for (const [corner, holder] of Object.entries(places)) {
            const link = holder.appendChild(document.createElement("a"));
            link.href = `mailto:${i}-${corner}`;
            link.style = "position: absolute; width: 4px; height: 4px; "
              + (corner === "top" ? "top: 0; left: 0" : "bottom: 0; right: 0");
          }
        })"""
    )
    text = page.pdf(format="A4").decode("latin-1")
    objects, corners = dict(re.findall(r"(?s)(\d+) 0 obj(.*?)endobj", text)), {}
    for sheet, links in enumerate(re.findall(r"/Annots \[(.*?)\]", text, re.DOTALL)):
        for link in map(objects.get, re.findall(r"(\d+) 0 R", links)):
            if found := re.search(r"mailto:(\d+)-(\w+)", link):
                right = float(re.search(r"/Rect \[\S+ \S+ (\S+)", link)[1])
                corners[int(found[1]), found[2]] = sheet, right
    return corners


def test_charts_stay_whole_in_a_pdf(hostile):
    hostile.set_viewport_size({"width": 1500, "height": 800})
    corners, count = corners_in_pdf(hostile), hostile.locator("figure").count()
    assert len(corners) == 2 * count
    assert len({sheet for sheet, _ in corners.values()}) > 2
    for i in range(count):
        (first, left), (last, right) = corners[i, "top"], corners[i, "end"]
        assert first == last
        assert left < 0.1 * A4_WIDTH < 0.9 * A4_WIDTH < right < A4_WIDTH


@pytest.mark.parametrize("within", [0.05, 0.95])
def test_the_pointer_reads_the_period_that_it_is_over(microgrid, within):
    across, when = (1 + within) / 6, "Tue 5 Mar, 23:00 to 00:00 (period 2)"
    assert point_at(chart(microgrid, "Supply and demand"), across) == [
        *(when, "demand", "100.00", LONG_NAME, "10.00", "base", "90.00")
    ]
    assert point_at(chart(microgrid, "Prices"), across)[1:3] == ["energy, marginal", "0.05020"]
    assert point_at(chart(microgrid, "Units that run"), across, 0.75)[:8] == [
        *(LONG_NAME, when, "state", "on"),
        *("minimum to maximum", "10.00 to 40.00 MW", "output", "10.00 MW"),
    ]


def test_a_drag_zooms_all_charts_and_a_click_chooses_a_unit(microgrid):
    dispatch, grid = (chart(microgrid, x) for x in ("Supply and demand", "Units that run"))
    point_at(dispatch, 3 / 6)
    microgrid.mouse.down()
    point_at(dispatch, 4 / 6)
    point_at(dispatch, 5 / 6)
    microgrid.mouse.up()
    expect(grid.get_by_text("Show all")).to_be_visible()
    assert point_at(grid, 0.4, 0.75)[1].endswith("(period 4)")
    grid.get_by_text("Show all").click()
    assert point_at(grid, 0.4, 0.75)[1].endswith("(period 3)")
    microgrid.mouse.down()
    microgrid.mouse.up()
    expect(microgrid.locator("#assets h3")).to_have_text(LONG_NAME)


def test_the_keyboard_reads_charts_and_works_the_lookup(microgrid):
    dispatch, press = chart(microgrid, "Supply and demand"), microgrid.keyboard.press
    microgrid.mouse.move(0, 0)
    dispatch.locator(".legend button").last.focus()
    for key in ("Tab", "End", "ArrowLeft", "ArrowLeft", "ArrowLeft"):
        press(key)
    assert readout(dispatch)[:5] == [
        *("Wed 6 Mar, 00:00 to 01:00 (period 3)", "demand", "145.00", "unserved load", "5.00")
    ]
    microgrid.get_by_role("button", name="hours on").focus()
    press("Enter")
    press("Enter")
    names = microgrid.locator("#assets tbody button")
    assert names.all_inner_texts() == ["idle", LONG_NAME, "base"]
    names.nth(1).focus()
    press("ArrowUp")
    assert facts(microgrid, "assets")["runs in"] == "no period"
    press("Tab")
    press("Enter")
    microgrid.get_by_text("The numbers of each period").press("Enter")
    third = microgrid.locator("#assets .numbers tr").nth(3).locator("td")
    expect(third).to_contain_text(["period 3", "on", "10.00 to 40.00", "40.00", "0.05030"])


def test_a_network_is_looked_up_from_its_map_and_its_names_stay_text(opened):
    page = opened(renamed(search_document(TRIANGLE, triangle_answer(), {}), ("ac", "c", "cd")))
    assert page.locator("h2").all_inner_texts()[3:8] == [
        *("Map", "Congestion", "Lines", "Prices at buses", "Buses")
    ]
    line = facts(page, "branches")
    assert [line[x] for x in ("to", "loading", "top price")] == [HOSTILE[1], "100%", "60.00"]
    page.locator("#lines .facts a", has_text="img").click()
    expect(page.locator("#buses h3")).to_have_text(HOSTILE[1])
    assert facts(page, "buses")["load MWh"] == "165.00"

    figure = chart(page, "Prices and congestion")
    for period, count in (("1", 0), ("2", 1)):
        page.get_by_label("Period of the map").fill(period)
        expect(figure.locator(".legend", has_text="congested")).to_have_count(count)
    figure.locator(".scatterlayer .point").nth(1).hover(force=True)
    assert readout(figure)[:4] == ["b", "Period 2", "marginal price", "30.00 per MWh"]
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#buses h3")).to_have_text("b")
    assert page.locator("body img, body svg a, a[href=x]").count() == 0
    check_widths(page, 390)


def test_a_unit_is_found_among_a_thousand_on_six_thousand_buses(opened):
    result = large_result(1000, 6000, 8)
    page = opened(result, "#buses=B5999")
    expect(page.locator("#buses h3")).to_have_text("B5999")
    assert page.locator("tr").count() < 100

    page.get_by_label("Find an asset").fill("gen63")  # GEN630 to GEN639 match too
    expect(page.locator("#assets h3")).to_have_text("GEN63")
    assert page.locator("#assets output").inner_text() == "11 found among 1,000"
    assert facts(page, "assets")["runs in"] == "no period"

    page.get_by_label("Find an asset").fill("GEN638")
    expect(page.locator("#assets h3")).to_have_text("GEN638")
    unit, found = result["thermal_generators"]["GEN638"], facts(page, "assets")
    profit = result["settlement"]["marginal"]["thermal_generators"]["GEN638"]["profit"]
    assert [found[key] for key in ("hours on", "output MWh", "profit")] == [
        *(str(sum(unit["on"])), f"{sum(unit['power']):,.2f}", f"{profit:,.2f}")
    ]
    schedule, price = page.locator("#assets figure").all()
    assert point_at(schedule, 7.5 / 8)[-1] == f"{unit['power'][7]:,.2f}" != "0.00"
    assert point_at(price, 7.5 / 8)[2] == f"{result['buses'][found['bus']]['price'][7]:.2f}"
    assert page.url.endswith("#assets=GEN638")


def test_a_study_that_starts_at_noon_has_clock_times_under_a_finger(opened):
    study = json.loads((STORED / "0.3.0" / "study.json").read_text())
    for entry in study["strategies"].values():
        entry["result"]["system"] |= {"start_time": "2024-03-05T12:00", "period_minutes": 60}
    periods = len(entry["ev_power"])
    next(iter(entry["result"]["ev_fleets"].values()))["sessions"] = sessions(50, periods)
    page = opened(study, viewport={"width": 390, "height": 800}, has_touch=True, is_mobile=True)
    assert page.locator("h2").all_inner_texts() == [
        *("Strategies", "Savings", "Load", "Vehicles", "Prices", "Charging sessions", "Terms")
    ]
    vehicles = chart(page, "Net charging")
    assert vehicles.locator(".xtick text").first.text_content() == "12:00Tue 5 Mar"
    plot = vehicles.locator(".nsewdrag")
    plot.tap(position={"x": 3.5 / periods * plot.bounding_box()["width"], "y": 50})
    page.evaluate(NEXT_FRAME)
    assert readout(vehicles)[0] == "Tue 5 Mar, 15:00 to 16:00 (period 4)"
    check_widths(page, 390)


def test_a_plan_has_its_sections_and_fits_a_phone(opened, tmp_path, monkeypatch):
    page = opened(plan_folder(tmp_path, monkeypatch))
    assert page.locator("h2").all_inner_texts() == [
        *("Was it worth it?", "Commitment", "The hedge", "Cost", "Scenarios", "Settings", "Terms")
    ]
    assert "saves 9.50 (standard error 0.50)" in page.inner_text(".finding")
    assert point_at(chart(page, "Saving"), 0.5, 0.3)[:3] == ["by this plan", "mean", "9.50"]
    assert page.locator("img, a[href=x]").count() == 0
    check_widths(page, 390)
