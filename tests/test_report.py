"""What pages say, and tidy tables. No result needs a solve, so nothing compiles."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_results import (
    LONG_NAME,
    STORED,
    descriptions,
    microgrid_result,
    plan_folder,
    saved,
    sessions,
    stored_result,
    unpacked,
    with_hostile_names,
)

import ucjax
from ucjax.cli.main import main
from ucjax.cli.summary import study_summary, summary
from ucjax.data import BUILT_IN
from ucjax.report.timeline import Timeline
from ucjax.results.asset_facts import asset_facts
from ucjax.results.batch_folder import BatchFolder
from ucjax.results.document import refusal
from ucjax.results.reasons.proven import proven_reasons
from ucjax.results.tally import FIGURES


def page_of(source, tmp_path):
    """Without the scripts at its end. `source` is a path or a document."""
    source = saved(tmp_path, source) if isinstance(source, dict) else source
    assert main(["report", str(source), "--out", str(tmp_path / "page.html")]) == 0
    return (tmp_path / "page.html").read_text().partition("</main>")[0]


def cells_of(lookup):
    titles = [column["title"] for column in lookup["columns"]]
    return {row[0]: dict(zip(titles, row, strict=True)) for row in lookup["rows"]}


@pytest.mark.parametrize(
    "source",
    [*sorted(STORED.glob("*/result.json")), STORED / "0.2.0/batch", STORED / "0.7.0/plan"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_what_each_release_stored_gets_a_page_with_all_its_units(source, tmp_path):
    found = descriptions(page_of(source, tmp_path))
    units = json.loads((source.parent / "case.json").read_text())["thermal_generators"]
    assert set(units) <= set(cells_of(found.get("assets") or found["units"]))


def test_the_lookup_has_each_units_hours_output_and_profit(tmp_path):
    cells = cells_of(descriptions(page_of(microgrid_result()[1], tmp_path))["assets"])
    keys = ("hours on", "output MWh", "minimum MW", "maximum MW")
    assert [cells[LONG_NAME][key] for key in keys] == [3, 60, 10, 40]
    assert cells[LONG_NAME]["runs in"] == "periods 2 to 4 (Tue 5 Mar 23:00 to Wed 6 Mar 02:00)"
    assert cells[LONG_NAME]["profit"] == pytest.approx(60 * (0.0503 - 0.06), abs=1e-4)
    assert [cells["idle"][key] for key in ("runs in", "output MWh")] == ["no period", 0]


def test_a_unit_at_its_minimum_has_the_lightest_cell(tmp_path):
    grid = descriptions(page_of(microgrid_result()[1], tmp_path))["Units that run"]
    expected = [[0.2, 0.8, 1, 0.9, 0.4, 0], [np.nan, 0, 1, 0, np.nan, np.nan]]
    np.testing.assert_allclose(unpacked(grid["shades"]), expected, atol=1e-6)


def test_penalty_dates_and_small_prices_on_the_page_and_in_the_terminal(tmp_path):
    case, result = microgrid_result()
    older = {key: x for key, x in result.items() if key not in ("shortfall_cost", "assets")}
    shown = "\n".join(summary("case", case, result, 0))
    assert "26.85 of production, and 5,000.00 of penalty" in shown  # 465 x 0.05 + 60 x 0.06
    for page in (page_of(result, tmp_path), page_of(older, tmp_path)):
        assert "production cost</dt><dd><b>26.85<" in page
        assert "penalty for shortfalls</dt><dd><b>5,000.00<" in page
        assert "from 0.05010 to 0.05060 per MWh" in page
        for text in ("up to 5 MW, in period 3 (Wed 6 Mar 00:00)", "0.05033", "0.05133"):
            assert text in page
            assert text in shown


@pytest.mark.parametrize(
    ("start", "periods", "text"),
    [
        (None, [2, 3, 5, 6, 7], "periods 2, 3, 5 to 7"),
        (None, list(range(1, 21, 2)), "periods 1, 3, 5, 7, 9, 11, 13, 15 and 2 more"),
        ("2024-01-01T00:00+02:00", [108], "period 108 (Wed 3 Jan 05:30)"),
        ("2024-01-01T12:00", [1, 2], "periods 1 to 2 (Mon 1 Jan 12:00 to 13:00)"),
    ],
)
def test_periods_are_named_as_on_the_axis(start, periods, text):
    assert Timeline({"period_minutes": 30, "start_time": start}, 200).listed(periods) == text


@pytest.mark.parametrize(
    ("stopped_by", "text"), [("interrupt", "interrupted with Ctrl-C"), ("time_limit", "time limit")]
)
def test_a_run_that_was_cut_short_is_marked(tmp_path, stopped_by, text):
    assert text in page_of(microgrid_result(stopped_by=stopped_by)[1], tmp_path)
    assert text not in page_of(microgrid_result(stopped_by="search")[1], tmp_path)


def test_a_page_explains_the_terms_that_it_uses(tmp_path):
    result, batch = (page_of(STORED / x, tmp_path) for x in ("0.3.0/result.json", "0.2.0/batch"))
    result, batch = (page.partition("<h2>Terms</h2>")[2] for page in (result, batch))
    for term, explained in {"gap": (1, 1), "make-whole": (1, 0), "CVaR": (0, 1)}.items():
        assert tuple(f"<dt>{term}</dt>" in page for page in (result, batch)) == explained


def too_much_demand():
    case = BUILT_IN["kazarlis10"].make()
    return case | {"demand": [1.5 * x for x in case["demand"]]}


def test_every_short_period_is_told_and_drawn(tmp_path, capsys):
    case, out = too_much_demand(), tmp_path / "out.json"
    capacity = sum(x["power_output_maximum"] for x in case["thermal_generators"].values())
    short = np.subtract(case["demand"], capacity).clip(0)
    assert main(["solve", str(saved(tmp_path, case)), "--out", str(out)]) == 3
    reasons = [x for x in ucjax.load_result(out)["reasons"] if x["rule"] == "capacity"]
    told = [t for x in reasons for t in (x["period"], *x.get("other_periods", ()))]
    assert sorted(told) == (np.flatnonzero(short) + 1).tolist()
    page = page_of(out, tmp_path)
    for text in (capsys.readouterr().out, page):
        assert "in 7 more periods: 7 to 9, 14, 15, 19, 21." in text
    drawn = {x["name"]: x["values"] for x in descriptions(page)["Demand and capacity"]["traces"]}
    assert (drawn["capacity"], drawn["short"]) == ([capacity] * 24, short.tolist())


def test_a_case_without_a_schedule_gets_its_reasons(tmp_path):
    source, path = (
        Path(__file__).parent / "cases" / "demand_above_capacity.json",
        tmp_path / "r.html",
    )
    assert main(["solve", str(source), "--report", str(path), "--tables", str(tmp_path)]) == 3
    assert "<td>capacity</td><td>2</td><td>900 MW</td>" in path.read_text()
    assert pd.read_csv(tmp_path / "reasons.csv")["size"].tolist() == [900]


def test_a_batch_names_its_inputs_and_shows_what_was_shed(tmp_path, monkeypatch):
    def solve_the_rest(_case, _source, _count, _on, folder, _options):
        digest = dict.fromkeys(("lower_bound", "gap"), [None] * 3)
        digest |= dict.fromkeys(("surplus_energy", "reserve_shortfall"), (0, 0, None))
        digest |= {"status": ["feasible", "shortfall", "no_schedule"], "cost": [90, 40, None]}
        digest |= {"unserved_energy": [0, 700, None], "periods_on": [9, 3, 0]}
        folder.add(digest | {"scenarios_on": [2, 1, 0]}, [])

    monkeypatch.setattr("ucjax.cli.batch_run.solve_the_rest", solve_the_rest)
    case, result = microgrid_result()
    del case["shortfall_prices"]
    (tmp_path / "village.json").write_text(json.dumps(case))
    flags = ["--sample=3", "--outage-rate=0.25", "--commitment", str(saved(tmp_path, result))]
    assert main(["batch", str(tmp_path / "village.json"), *flags, f"--out={tmp_path}/b"]) == 0
    page = page_of(tmp_path / "b", tmp_path)
    for text in (
        *("Case village.json", "outage rate 0.25", "commitment was fixed to that of result.json"),
        *("a blackout looks cheap", "No schedule was found in 1 scenario: sample-3."),
    ):
        assert text in page
    assert str(tmp_path) not in page
    found = descriptions(page)
    points = found["Each scenario's unserved MWh against its cost"]["points"]
    assert [(x["heading"], x["x"], x["y"]) for x in points] == [
        ("sample-2", 40, 700),
        ("sample-1", 90, 0),
    ]
    assert list(cells_of(found["scenarios"])) == ["sample-3", "sample-2", "sample-1"]


def test_a_batch_shows_its_means_by_fuel(tmp_path):
    case, result = microgrid_result()
    case["fuels"] = {"<gas>": {"price": 1, "emissions": {"co2": 0.1}}}
    case["thermal_generators"]["base"] |= {"fuel": "<gas>", "heat_rate": 2}
    folder = BatchFolder(tmp_path / "b", case, ["low", "high"], schedules=False)
    digest = dict.fromkeys(FIGURES, (0, 0)) | {"status": ["feasible"] * 2}
    fuels = [
        {"output": x, "cost": 2 * x, "used": 2 * x, "emissions": {"co2": x / 5}} for x in (10, 30)
    ]
    with folder.opened({}):
        results = [result | {"fuels": {"<gas>": x}, "emissions": x["emissions"]} for x in fuels]
        folder.add(digest | dict.fromkeys(("periods_on", "scenarios_on"), (1, 1, 1)), results)
        folder.write_statistics()
    row = "<td>&lt;gas&gt;</td><td>20.00</td><td>40.00</td><td>40.00</td><td>4.00</td>"
    assert row in page_of(folder.path, tmp_path)
    assert ucjax.load_result(folder.path).frames()["fuels"]["maximum"][0] == 30
    (folder.path / "fuels.csv").write_text("name,price\ncoal,3\n")
    assert "<h2>Fuels" not in page_of(folder.path, tmp_path)


def stored_study():
    return json.loads((STORED / "0.3.0" / "study.json").read_text())


def test_a_strategy_without_a_schedule_is_a_studys_main_result(tmp_path):
    study, result = (
        stored_study(),
        refusal(too_much_demand(), proven_reasons(too_much_demand()), {}),
    )
    study["strategies"]["on_arrival"] = {key: result[key] for key in ("status", "message")}
    study["strategies"]["on_arrival"]["result"] = result
    study["differences"] = [x for x in study["differences"] if x["from"] == "smart"]
    page, text = page_of(study, tmp_path), "With charging on arrival there is no schedule."
    assert page.index(f'<p class="alert">{text}') < page.index('<dl class="tiles">')
    assert "Demand and capacity" in descriptions(page)
    assert any(line.startswith(f"!!! {text}") for line in study_summary("case", study))


def test_a_study_shows_its_emissions_and_where_it_saves(tmp_path):
    study = stored_study()
    for amount, entry in enumerate(study["strategies"].values(), 70):
        entry["emissions"] = {"<co2>": amount}
    for x in study["differences"]:
        x["saving_in"] = {"energy": x["saving"] - 1234, "reserve": 1234}
        x["emissions_change"] = {"<co2>": -5}
    page = page_of(study, tmp_path)
    assert "<th>saving in reserve</th><th>&lt;co2&gt; change</th>" in page
    assert "<td>1,234</td><td>-5.00</td>" in page
    assert "<td>73.00</td>" in page


def test_of_many_sessions_the_page_has_a_sample(tmp_path):
    result = stored_result()
    result["ev_fleets"]["F1"]["sessions"] = all_of_them = sessions(20_000, 9)
    page = page_of(result, tmp_path)
    assert "20,000 sessions" in page
    assert len(page) < 150_000
    lookup = descriptions(page)["sessions"]
    assert len(lookup["rows"]) == 300
    wrapped = 0
    for (name, *_), series in zip(lookup["rows"], lookup["series"], strict=True):
        first, kw = (all_of_them[key][int(name.split()[1]) - 1] for key in ("first_period", "kw"))
        expected = np.roll(np.pad(kw, (0, 9 - len(kw))), first - 1)
        assert unpacked(lookup["pool"])[series["profile"]].tolist() == expected.tolist()
        wrapped += first + len(kw) > 10
    assert wrapped


def test_a_fleet_of_sessions_has_its_limits_with_a_schedule_or_without(tmp_path):
    """1,000 chargers of 8 kW are there from 0:30 to 3:00, and 1,000 from 3:00 to 2:00."""
    case, result = (
        json.loads((STORED / "0.8.0" / f"sessions_{x}.json").read_text())
        for x in ("case", "result")
    )
    del result["ev_fleets"]["cars"]["sessions"]["vehicles"]
    found = descriptions(page_of(result | {"assets": asset_facts(case)}, tmp_path))
    assert [x["charged kWh"] for x in cells_of(found["sessions"]).values()] == [10, 6]
    lows = unpacked(found["assets"]["pool"])[found["assets"]["series"][1]["low"]]
    assert lows.tolist() == [-12, -16, -8, -8]

    source, out = saved(tmp_path, case | {"demand": [20, 200, 20, 30]}), tmp_path / "out.json"
    assert main(["solve", str(source), "--out", str(out)]) == 3
    assert "Demand is over it in period 2: 1 of 4." in page_of(out, tmp_path)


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


@pytest.mark.parametrize("name", ["other.json", "misnamed.html", "case.csv"])
def test_a_page_replaces_only_a_page(tmp_path, capsys, name):
    source, other = saved(tmp_path, stored_result()), tmp_path / name
    other.write_text(text := "unit,cost" if name == "case.csv" else source.read_text())
    assert main(["report", str(source), "--out", str(other)]) == 2
    assert f"{name}: would be overwritten" in capsys.readouterr().err
    with pytest.raises(ucjax.InputError, match="is not a page"):
        ucjax.load_result(source).write_report(other)
    assert other.read_text() == text
    other.unlink()
    for _ in range(2):
        assert main(["report", str(source), "--out", str(other)]) == 0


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
