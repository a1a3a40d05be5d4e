"""Pages in a real browser, and tidy tables. The results are stored, so nothing compiles."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from network_answers import TRIANGLE, triangle_answer
from plan_answers import CASE, UNITS, stand_in, write_inputs
from playwright.sync_api import sync_playwright
from quick_compile import with_usual_allocator

import ucjax
from ucjax.cli.main import main
from ucjax.results.document import search_document
from ucjax.results.plan_comparison import Record, comparison

STORED = Path(__file__).parent / "stored"
HOSTILE = ["<script>", "</script><img src=x onerror=alert(1)>", '<a href="x">a</a>', "=1+1"]


@pytest.fixture(scope="module")
def browser():
    program = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if program is None:
        pytest.skip("needs Chromium on the PATH, or its path in CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, env=with_usual_allocator())


def opened(browser, source, tmp_path):
    """The page of a saved result, once it is drawn without an error or a request."""
    path, trouble = tmp_path / "page.html", []
    assert main(["report", str(source), "--out", str(path)]) == 0
    page = browser.new_context(offline=True).new_page()
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on(
        "request",
        lambda request: (
            request.url.startswith((path.as_uri(), "data:")) or trouble.append(request.url)
        ),
    )
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.goto(path.as_uri())
    charts = page.locator(".plotly-graph-div")
    for chart in charts.all():
        chart.locator(".cartesianlayer .subplot").first.wait_for(state="attached")
        chart.hover()
    assert trouble == []
    return page


def stored_result():
    return json.loads((STORED / "0.3.0" / "result.json").read_text())


def saved(tmp_path, document):
    (tmp_path / "result.json").write_text(json.dumps(document))
    return tmp_path / "result.json"


def with_hostile_names():
    text = json.dumps(stored_result() | {"description": HOSTILE[1], "notes": HOSTILE})
    for old, new in zip(("G2", "F1", "G4", "G3"), HOSTILE, strict=True):
        text = text.replace(f'"{old}"', json.dumps(new))
    return json.loads(text)


def test_a_result_has_every_section_and_names_stay_text(browser, tmp_path):
    page = opened(browser, saved(tmp_path, with_hostile_names()), tmp_path)
    assert page.locator("h2").all_inner_texts() == [
        *("Dispatch", "Commitment", "Fleets", "Prices", "Settlement", "Reserve", "Convergence")
    ]
    for place in (".legendtext", ".ytick text", "td"):
        assert "<script>" in page.locator(place).all_text_contents()
    assert HOSTILE[2] in page.locator(".legendtext").all_text_contents()
    assert page.locator("body img, body svg a").count() == 0
    assert "Unserved load" in page.locator(".alert").first.inner_text()


@pytest.mark.slow
def test_a_thousand_units_stay_readable(browser, tmp_path):
    result, rng = stored_result(), np.random.default_rng(0)
    on = rng.uniform(size=(1000, 1)) > rng.uniform(size=(1000, 9))
    result["thermal_generators"] = {
        f"U{i}": {"on": (1 * x).tolist(), "power": (9 * x).tolist()} for i, x in enumerate(on)
    }
    page = opened(browser, saved(tmp_path, result), tmp_path)
    assert page.locator("section").first.locator(".legendtext").count() < 12
    assert page.locator("section").nth(1).locator(".ytick").count() == 0
    assert page.evaluate("document.body.scrollHeight") < 4500


def test_a_network_has_its_sections_and_its_names_stay_text(browser, tmp_path):
    text = json.dumps(search_document(TRIANGLE, triangle_answer(), {}))
    for old, new in zip(("ac", "c", "cd"), HOSTILE, strict=False):
        text = text.replace(f'"{old}"', json.dumps(new))
    page = opened(browser, saved(tmp_path, json.loads(text)), tmp_path)
    assert page.locator("h2").all_inner_texts()[2:7] == [
        *("Congestion", "Flows against limits", "Links and interfaces", "Prices at buses", "Map")
    ]
    for place in (".legendtext", ".xtick text", "td"):
        assert "<script>" in page.locator(place).all_text_contents()
    assert page.locator("body img, body svg a").count() == 0


def test_the_page_stays_small_on_thousands_of_buses(tmp_path):
    result, rng = search_document(TRIANGLE, triangle_answer(), {}), np.random.default_rng(0)
    ucjax.load_result(saved(tmp_path, result)).write_report(tmp_path / "small.html")
    for i, series in enumerate(rng.uniform(0, 99, (3000, 2)).tolist()):
        result["buses"][f"b{i}"] = {"price": series, "x": series[0], "y": series[1]}
        result["lines"][f"l{i}"] = {"flow": series, "limit": 99, "from_bus": "a", "to_bus": f"b{i}"}
        result["congestion"].append({"line": f"l{i}", "outage": None, "period": 1, "price": i})
    ucjax.load_result(saved(tmp_path, result)).write_report(tmp_path / "large.html")
    small, large = ((tmp_path / f"{size}.html").read_text() for size in ("small", "large"))
    assert len(large) - len(small) < 500_000
    assert large.count("<tr>") < 40
    assert "15 of the 3,001 limits" in large


@pytest.mark.parametrize(
    ("source", "titles"),
    [
        ("0.2.0/batch", ["Cost", "Gap", "Units"]),
        ("0.2.0/result.json", ["Dispatch", "Commitment", "Fleets", "Prices", "Convergence"]),
        ("0.3.0/study.json", ["Strategies", "Savings", "Load", "Vehicles"]),
    ],
)
def test_other_pages(browser, tmp_path, source, titles):
    assert opened(browser, STORED / source, tmp_path).locator("h2").all_inner_texts() == titles


def test_a_case_without_a_schedule_gets_its_reasons(tmp_path):
    source, path = (
        Path(__file__).parent / "cases" / "demand_above_capacity.json",
        tmp_path / "r.html",
    )
    assert main(["solve", str(source), "--report", str(path), "--tables", str(tmp_path)]) == 3
    assert "<td>capacity</td><td>2</td><td>900 MW</td>" in path.read_text()
    assert pd.read_csv(tmp_path / "reasons.csv")["size"].tolist() == [900]


def test_tables_are_tidy_and_the_same_as_frames(tmp_path):
    result = ucjax.load_result(saved(tmp_path, with_hostile_names()))
    result.write_tables(tmp_path / "tables")
    frames = result.frames()
    assert {x.stem for x in (tmp_path / "tables").iterdir()} == set(frames)
    units, system = frames["units"], frames["system"].set_index("period")
    fleets = frames["fleets"].groupby("period").sum()
    supply = pd.concat([units, frames["renewables"]]).groupby("period").power.sum()
    supply += (
        fleets.discharge - fleets.charge + system.shortfall_unserved - system.shortfall_surplus
    )
    np.testing.assert_allclose(supply, system.load, atol=1e-3)
    written = pd.read_csv(tmp_path / "tables" / "units.csv")
    assert ("=1+1" in set(units.unit), "'=1+1" in set(written.unit)) == (True, True)
    pd.testing.assert_frame_equal(written.drop(columns="unit"), units.drop(columns="unit"))
    total = frames["settlement"].query("pricing == 'marginal'").profit.sum()
    assert total == pytest.approx(result["settlement"]["marginal"]["total"]["profit"])


def test_an_export_replaces_only_an_export(tmp_path, capsys):
    flags = ["--tables", str(tmp_path)]
    (tmp_path / "units.csv").write_text("a case's own table")
    assert main(["report", str(STORED / "0.3.0" / "result.json"), *flags]) == 2
    assert "units.csv: would be overwritten" in capsys.readouterr().err
    (tmp_path / "units.csv").unlink()
    for name in ("result.json", "study.json"):
        assert main(["report", str(STORED / "0.3.0" / name), *flags]) == 0
    assert sorted(x.stem for x in tmp_path.iterdir()) == [
        "about",
        "differences",
        "loads",
        "strategies",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": {"marginal": [1]}}, "prices > marginal: has 1 values"),
        ({"thermal_generators": 5}, "is not a result"),
        ({"kind": "other"}, "kind: expected 'ev_study'"),
        ({"format_version": 2}, "a newer one may read this"),
    ],
)
def test_a_damaged_result_is_refused(tmp_path, change, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.load_result(saved(tmp_path, stored_result() | change))


def test_a_page_never_replaces_its_source(tmp_path, capsys):
    source = saved(tmp_path, stored_result())
    assert main(["report", str(source), "--out", str(source)]) == 2
    assert json.loads(source.read_text()) == stored_result()


def plan_folder(tmp_path, monkeypatch):
    """With a made-up comparison, since a true one compiles."""
    units = dict(zip(HOSTILE, UNITS.values(), strict=False))
    write_inputs(tmp_path, CASE | {"thermal_generators": units, "notes": HOSTILE})
    seen = tmp_path / "seen.csv"
    seen.write_text(seen.read_text().replace("coal", HOSTILE[1]))
    costs = {"plan": [10, 20], "mean_forecast": [19, 30], "foresight": [4, 20]}
    records = {
        k: Record(np.array(x, float), np.ones(2), np.zeros((2, 3))) for k, x in costs.items()
    }
    compared = comparison(CASE, records, np.full(2, 0.5), 0.95)
    compared["hedge"] = {HOSTILE[1]: {"hours_added": 1, "hours_removed": 0}}
    stand_in(monkeypatch)
    monkeypatch.setattr("ucjax.studies.stochastic.worth.compare", lambda *_: compared)
    flags = ["--hold-out", "2", "--cvar-weight", "0.5", "--out", str(tmp_path / "out"), "--quiet"]
    assert main(["stochastic", str(tmp_path / "case.json"), str(seen), *flags]) == 0
    return tmp_path / "out"


def test_a_plan_has_its_sections_and_fits_a_phone(browser, tmp_path, monkeypatch):
    page = opened(browser, plan_folder(tmp_path, monkeypatch), tmp_path)
    titles = ["Was it worth it?", "The hedge", "Commitment", "The plan's own scenarios", "Cost"]
    assert page.locator("h2").all_inner_texts()[:5] == titles
    assert "saves 9.50 (standard error 0.50)" in page.inner_text("body")
    assert page.locator("img, a[href=x]").count() == 0
    page.set_viewport_size({"width": 400, "height": 800})
    page.reload()
    page.wait_for_function(
        "() => [...document.querySelectorAll('.nsewdrag')].every(x => x.getBBox().width > 150)"
    )
    assert page.locator(".nsewdrag").count() == page.locator(".plotly-graph-div").count()
    assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_a_plan_has_tidy_tables_and_is_checked_when_read(tmp_path, monkeypatch):
    folder = plan_folder(tmp_path, monkeypatch)
    frames = ucjax.load_result(folder).frames()
    assert frames["strategies"].set_index("strategy").cost.to_dict() == {
        "plan": 15,
        "mean_forecast": 24.5,
        "foresight": 12,
    }
    assert frames["differences"]["mean"].tolist() == [9.5, 3]
    assert (len(frames["planned_commitment"]), len(frames["scenarios"])) == (6, 2)
    assert "scenarios" not in ucjax.load_result(folder / "plan.json").frames()

    plan = json.loads((folder / "plan.json").read_text())
    plan["comparison"]["strategies"]["plan"]["cost"]["mean"] = "low"
    (folder / "plan.json").write_text(json.dumps(plan))
    with pytest.raises(ucjax.InputError, match=r"plan\.json: comparison > strategies > plan"):
        ucjax.load_result(folder)


def test_a_plan_that_was_put_in_a_batch_folder_is_not_its_own(tmp_path, monkeypatch):
    batch = shutil.copytree(STORED / "0.2.0/batch", tmp_path / "batch")
    shutil.copy(plan_folder(tmp_path, monkeypatch) / "plan.json", batch)
    assert ucjax.load_result(batch)["kind"] == "batch"
