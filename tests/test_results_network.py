"""Results, settlement, tables and the terminal on a network, from answers worked out by hand."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from network_answers import TRIANGLE, triangle_answer

import ucjax
from ucjax.cli.main import main
from ucjax.cli.summary import summary
from ucjax.formats.case_schema import check_case
from ucjax.report.network_wording import ignored_network_lines
from ucjax.report.result import Result
from ucjax.results.document import search_document
from ucjax.results.overloads import on_ignored_network

RUN = {"method": "hybrid", "seed": 0}


@pytest.fixture(scope="module")
def result():
    check_case(TRIANGLE, "triangle")
    return search_document(TRIANGLE, triangle_answer(), RUN)


def test_the_result_has_prices_flows_and_only_the_limits_that_bind(result):
    assert result["cost"] == pytest.approx(2445)
    assert result["buses"]["b"] == {
        "price": [10, 30],
        "convex_hull_price": [11, 33],
        "unserved": [0, 0],
        "x": 1,
        "y": 1,
    }
    assert result["lines"]["ac"] == {
        "flow": [100, 120],
        "outage_loading": 0.7,  # all of C's 210 MW, on a line that may then carry 300
        "worst_outage": "bc",
        **{key: x for key, x in TRIANGLE["lines"]["ac"].items() if key != "reactance"},
    }
    assert result["interfaces"] == {"into c": {"flow": [150, 210], "maximum": 500}}
    assert result["congestion"] == [{"line": "ac", "outage": None, "period": 2, "price": 60}]


def test_each_asset_is_paid_its_own_price_and_the_accounts_add_up(result):
    marginal = result["settlement"]["marginal"]
    revenues = {name: x["revenue"] for name, x in marginal["thermal_generators"].items()}
    assert revenues == {"A": 10 * 300 / 2, "B": 30 * 60 / 2}
    # The lines' rent is each limit's price times the limit; the link earns its cost.
    assert marginal["network"] == {
        "load_payment": (10 * 140 + 50 * 190 + 26 * 5 + 106 * 10) / 2,
        "surplus_payment": 0,
        "reserve_payment": 0,
        "congestion_rent": 60 * 120 / 2 + 45,
        "link_rent": 45,
        "link_cost": 45,
    }
    assert marginal["total"]["lost_opportunity"] == 0
    hull = result["settlement"]["convex_hull"]
    assert hull["thermal_generators"]["B"]["lost_opportunity"] > 0
    assert hull["network"]["reserve_payment"] == 2 * 20 * 2 / 2
    paid = sum(hull["network"][f"{x}_payment"] for x in ("load", "surplus", "reserve"))
    assert paid == pytest.approx(hull["total"]["revenue"] + hull["network"]["congestion_rent"])


def test_a_misstated_flow_of_the_solver_is_not_reported():
    answer = triangle_answer()
    answer["line_flow"][2, 1] = 119
    assert "line ac: misstates its flow" in search_document(TRIANGLE, answer, RUN)["message"]


def test_a_priced_overload_is_a_shortfall_with_a_place():
    lines = TRIANGLE["lines"] | {"ac": TRIANGLE["lines"]["ac"] | {"limit": 110}}
    case, answer = (
        TRIANGLE | {"lines": lines, "shortfall_prices": {"overload": 8}},
        triangle_answer(),
    )
    result = search_document(case, answer | {"cost": answer["cost"] + 8 * 10 / 2}, RUN)
    assert result["shortfalls"]["overload"] == result["lines"]["ac"]["overload"] == [0, 10]
    assert "!!! SHORTFALL  Overloaded: 'ac' (up to 10 MW)" in summary("case", case, result, 0)


@pytest.mark.parametrize("status", [ucjax.Status.FEASIBLE, ucjax.Status.NO_SCHEDULE])
def test_a_lack_of_room_is_said(status):
    answer = triangle_answer() | {"status": status}
    answer["network"]["is_crowded"] = True
    result = search_document(TRIANGLE, answer, RUN)
    assert result["solver"]["is_crowded"]
    assert any("Case.monitoring_room" in line for line in summary("case", TRIANGLE, result, 0))


def test_the_terminal_shows_the_spread_and_the_congested_line(result):
    rows = [line.split() for line in summary("case", TRIANGLE, result, 0)]
    assert ["marginal", "10.00", "106.00", "96.00", "2", "6,045.00", "3,645.00"] in rows
    assert ["ac", "a", "c", "100%", "70%", "1", "60.00"] in rows


def test_the_file_is_checked_read_back_and_made_into_tables(result, tmp_path, capsys):
    schema = json.loads((Path(ucjax.__file__).parent / "data" / "result.schema.json").read_text())
    jsonschema.validate(result, schema)
    case, path = tmp_path / "case.json", tmp_path / "result.json"
    case.write_text(json.dumps(TRIANGLE))
    Result(result).save(path)
    assert main(["check", str(case), str(path)]) == 0
    frames = ucjax.load_result(path).frames()
    assert frames["buses"].set_index(["bus", "period"]).loc["c", 2]["price"] == 50
    assert frames["lines"].query("flow == limit")[["line", "period"]].values.tolist() == [["ac", 2]]
    assert frames["links"]["flow"].tolist() == [10, 20]
    assert frames["congestion"]["price"].tolist() == [60]
    assert frames["outages"]["worst_outage"].tolist() == ["bc"]
    assert frames["payments"]["pricing"].tolist() == ["marginal", "convex_hull"]

    Result(result | {"links": {}, "lines": {"ad": {}}}).save(path)
    assert main(["check", str(case), str(path)]) == 2
    errors = capsys.readouterr().err
    assert "links > cd: is missing" in errors
    assert "lines > ad: is not in the case" in errors


def test_a_pooled_schedule_is_laid_on_its_network():
    """A alone serves the load. The link idles, so D's share is spread over the mainland: at C."""
    pooled = {"thermal_generators": {"A": {"power": [145, 320]}, "B": {"power": [0, 0]}}}
    case = TRIANGLE | {"buses": TRIANGLE["buses"] | {"c": {"demand": [140, 310]}}}
    found = on_ignored_network(case, pooled)
    over = {"line": "ac", "period": 2, "periods_overloaded": 1}
    assert found["overloads"] == [
        over | {"outage": None, "excess": pytest.approx(320 * 2 / 3 - 120), "loading": 1.7778},
        over | {"outage": "bc", "excess": 20, "loading": 1.0667},
    ]
    assert {x["bus"]: x["imbalance"] for x in found["islands"]} == {"a": 10, "d": -10}
    assert "would overload 1 line." in ignored_network_lines({"ignored_network": found})[0]


def test_the_command_says_what_the_pooled_schedule_would_overload(tmp_path, capsys, monkeypatch):
    """With A serving all, as any search would have it."""

    def run(case, _options, _began):
        power, zeros = np.array([[150.0, 210], [0, 0]]), np.zeros(2)
        answer = triangle_answer() | {"power": power, "cost": 3600, "network": None}
        prices = dict.fromkeys(answer["prices"], zeros)
        return search_document(case, answer | {"prices": prices}, RUN)

    monkeypatch.setattr("ucjax.cli.run.run", run)
    source = Path(__file__).parent / "cases" / "network" / "price_above_every_offer.json"
    assert main(["solve", str(source), "--ignore-network", "--out", str(tmp_path / "r.json")]) == 0
    assert ["ac", "117%", "20.0", "2", "1"] in map(str.split, capsys.readouterr().out.splitlines())
    overloads = ucjax.load_result(tmp_path / "r.json").frames()["overloads"]
    assert overloads[["line", "excess"]].values.tolist() == [["ac", 20]]
