"""A batch's statistics and folder with probabilities, and a plan as its commitment."""

import csv
import json

import numpy as np
import pytest
from helpers import unit
from report_results import descriptions

import ucjax
from ucjax.cli.main import main
from ucjax.formats.case_source import read_case
from ucjax.model.status import Status
from ucjax.results.batch_folder import BatchFolder
from ucjax.results.document import recourse_document
from ucjax.studies.batch.outcomes import Outcomes

CASE = {"time_periods": 4, "demand": 50, "thermal_generators": {"a": unit(), "b": unit()}}
COUNT = 12
RNG = np.random.default_rng(0)
COSTS = np.where(np.arange(COUNT) == 3, np.inf, RNG.uniform(100, 200, COUNT))
ON = RNG.uniform(size=(COUNT, 2, 4)) < 0.3
UNSERVED = RNG.uniform(size=(COUNT, 4)) * (np.arange(COUNT) % 5 == 1)[:, None]
COPIES = np.array([900, 0, 30, 400, 2000, 10, 700, 100, 1500, 60, 300, 0])
PROBABILITIES = COPIES / COPIES.sum()


def outcomes(rows, costs=COSTS):
    costs, nothing = np.asarray(costs, float)[rows], 0 * UNSERVED[rows]
    unread = ("power", "renewable_power", "charge", "discharge", "energy")
    return Outcomes(
        **dict.fromkeys(unread),
        status=np.where(np.isfinite(costs), Status.FEASIBLE, Status.INFEASIBLE),
        cost=costs,
        lower_bound=costs,
        gap=np.zeros(len(costs)),
        on=ON[rows],
        unserved=UNSERVED[rows],
        surplus=nothing,
        reserve_shortfall=nothing,
    )


def figures_of(rows, probabilities=None, costs=COSTS):
    return outcomes(rows, costs).summary(probabilities)


def test_a_probability_counts_as_so_many_copies():
    weighted = figures_of(np.arange(COUNT), PROBABILITIES)
    copied = figures_of(np.repeat(np.arange(COUNT), COPIES))
    keys = [key for key in copied if key.endswith(("mean", "cvar95", "chance", "_on"))]
    assert len(keys) == 11
    for key in keys:
        np.testing.assert_allclose(weighted[key], copied[key], rtol=1e-12, err_msg=key)
    assert (weighted["scenarios"], weighted["infeasible"]) == (COUNT, 1)


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0), (1e-10, 1e-8)])
def test_equal_probabilities_give_the_figures_of_none(noise, tolerance):
    rows = np.arange(COUNT)
    weighted = figures_of(rows, 1 / COUNT + noise * np.cos(rows))
    for key, value in figures_of(rows).items():
        np.testing.assert_allclose(weighted[key], value, tolerance, tolerance, err_msg=key)


def test_an_unlikely_scenario_moves_the_tail_but_not_the_median():
    figures = figures_of(np.arange(3), [0.01, 0.99, 0], costs=[1000, 100, 5000])
    found = [figures[f"cost_{key}"] for key in ("q05", "q50", "mean", "cvar95", "maximum")]
    assert found == pytest.approx([100, 100, 109, 280, 5000], rel=1e-3)


def test_a_likely_scenario_does_not_pull_a_high_quantile_down():
    figures = figures_of(np.arange(4), [0.6, 0.2, 0.15, 0.05], costs=[10, 20, 30, 80])
    assert 30 <= figures["cost_q95"] <= 80
    assert figures["cost_q50"] == pytest.approx(10)


@pytest.mark.parametrize("costs", [[np.inf, 7], [np.inf, np.inf]])
def test_without_a_likely_schedule_there_is_no_mean(costs):
    figures = figures_of(np.arange(2), [1, 0], costs)
    assert figures["shortfall_chance"] == 1
    assert np.isnan(
        [figures["cost_mean"], figures["cost_q50"], *figures["share_of_periods_on"]]
    ).all()


def written(path, probabilities, *chunks):
    """Each chunk is added by a run of its own."""
    names = [f"s{row}" for row in range(COUNT)]
    for rows in chunks:
        folder = BatchFolder(path, CASE, names, schedules=True, probabilities=probabilities)
        with folder.opened({}):
            folder.add(outcomes(rows).digest(), [])
            folder.write_statistics()
    return {file.name: file.read_text() for file in path.glob("*.csv")}


def test_a_weighted_folder_resumes_and_is_drawn(tmp_path):
    whole = written(tmp_path / "whole", PROBABILITIES, slice(None))
    assert written(tmp_path / "cut", PROBABILITIES, slice(3), slice(3, 4), slice(4, None)) == whole
    assert whole["summary.csv"].splitlines()[0].endswith(",probability,file")
    assert "probability" not in written(tmp_path / "plain", None, slice(None))["summary.csv"]

    batch = ucjax.load_result(tmp_path / "cut")
    assert batch["scenarios"]["probability"] == PROBABILITIES.tolist()
    batch.write_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "weighted by probability" in page
    stacked = descriptions(page)["Cost: probability in each range"]["traces"]
    middles = np.array(stacked[0]["x"])
    inside = np.abs(middles[:, None] - COSTS) < (middles[1] - middles[0]) / 2
    heights = np.sum([bars["y"] for bars in stacked], axis=0)
    np.testing.assert_allclose(heights, inside @ PROBABILITIES, atol=1e-12)


def plan_of(**on):
    units = {name: {"on": series} for name, series in on.items()}
    return {"status": "feasible", "cost": 1, "lower_bound": 2, "thermal_generators": units, "x": 0}


def test_a_plan_is_dispatched_in_weighted_scenarios(tmp_path, capsys):
    case, plan, scenarios = read_case("kazarlis10"), tmp_path / "plan.json", tmp_path / "s.csv"
    plan.write_text(json.dumps(plan_of(**dict.fromkeys(case["thermal_generators"], [1] * 24))))
    scenarios.write_text("name,demand:12,probability\ncalm,1400,90%\npeak,1700,10%\n")
    flags = ["--commitment", str(plan), "--out", str(tmp_path / "out"), "--quiet"]
    assert main(["batch", "kazarlis10", str(scenarios), *flags]) == 0
    figures = dict(csv.reader((tmp_path / "out/statistics.csv").read_text().splitlines()))
    capacity = sum(x["power_output_maximum"] for x in case["thermal_generators"].values())
    assert float(figures["unserved_energy_mean"]) == pytest.approx(0.1 * (1700 - capacity), 1e-4)
    assert float(figures["shortfall_chance"]) == pytest.approx(0.1)

    assert main(["check", "kazarlis10", str(plan)]) == 2
    assert "plan.json: is a plan" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "plan", "message"),
    [
        ({}, plan_of(a=[1] * 4), "thermal_generators > b: is missing"),
        ({}, plan_of(a=[1] * 4, b=[1] * 3), "b > on: has 3 values, but the case has 4 periods"),
        ({}, {"kind": "plan", "status": "infeasible"}, "has the status infeasible"),
        ({}, plan_of(a=[1] * 4, b=[1, 0, 1, 1]), "b: switches after 1 h"),
        ({"quick_start": 1}, plan_of(a=[1] * 4, b=[1, 0.5, 1, 1]), "neither 0 nor 1"),
        # These two plans pass, so that the command goes on to find no scenario file.
        ({"quick_start": 1}, plan_of(a=[1] * 4, b=[1, 0, 1, 1]), "absent.csv"),
        ({"outage_from": 3}, plan_of(a=[1] * 4, b=[1, 0, 1, 1]), "absent.csv"),
    ],
)
def test_a_plan_must_fit_the_case_where_it_is_kept(tmp_path, capsys, keys, plan, message):
    units = {"a": unit(), "b": unit(time_down_minimum=2, **keys)}
    case, given, absent = (tmp_path / x for x in ("case.json", "plan.json", "absent.csv"))
    case.write_text(json.dumps(CASE | {"thermal_generators": units}))
    given.write_text(json.dumps(plan))
    flags = ["--commitment", str(given), "--out", str(tmp_path / "out")]
    assert main(["batch", str(case), str(absent), *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("probabilities", "mean"), [(None, 300), ([0.1, 0.6, 0.3], 350)])
def test_a_folder_has_the_figures_by_fuel_across_a_restart(probabilities, mean, tmp_path):
    """The gas unit gives 200 or 400 MWh, and the second scenario has no schedule."""
    free = {"quadratic_production": {"quadratic": 0, "linear": 0, "constant": 0}}
    units = {
        "a": unit(0, 100, fuel="gas", heat_rate=8) | free,
        "b": unit(0, 100, emissions={"co2": 1}) | free,
    }
    fuels = {"gas": {"price": 3, "emissions": {"co2": 0.05}}}
    case = CASE | {"thermal_generators": units, "fuels": fuels}

    def result(gas):
        none = np.zeros((0, 4))
        answer = dict.fromkeys(("renewable_power", "charge", "discharge", "energy"), none)
        answer |= {"on": np.ones((2, 4)), "power": np.outer([gas, 10], np.ones(4))}
        answer["cost"] = 4 * gas * 8 * 3
        return recourse_document(case | {"demand": gas + 10}, answer, {}, brief=True)

    results = [result(50), {"status": "no_schedule"}, result(100)]
    for rows in (slice(2), slice(2, 3)):
        folder = BatchFolder(tmp_path, case, "xyz", schedules=False, probabilities=probabilities)
        with folder.opened({}):
            folder.add(outcomes(rows).digest(), results[rows])
            folder.write_statistics()
    _, *table = csv.reader((tmp_path / "fuels.csv").read_text().splitlines())
    mwh = np.array([mean, 200, 400])
    assert {(fuel, figure): list(map(float, spread)) for fuel, figure, *spread in table} == {
        ("gas", "output"): pytest.approx(mwh),
        ("gas", "cost"): pytest.approx(24 * mwh),
        ("gas", "used"): pytest.approx(8 * mwh),
        ("gas", "emissions_co2"): pytest.approx(0.4 * mwh),
        ("", "emissions_co2"): pytest.approx(0.4 * mwh + 40),
    }
