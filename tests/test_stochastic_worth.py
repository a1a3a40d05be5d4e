"""Was it worth it? One whole run against brute force, and the comparison's arithmetic."""

import contextlib
import csv
import io
import json

import numpy as np
import pytest
from plan_answers import CASE, PLANS, SEEN, UNSEEN, costs_under, write_inputs
from scipy.stats import sem

from ucjax.cli.main import main
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.report.plan_wording import strategy_rows, verdicts
from ucjax.results.plan_comparison import Record, comparison, hedge
from ucjax.results.plan_figures import mean_with_error
from ucjax.studies.stochastic.worth import mean_forecast

HEDGED, FOR_THE_MEAN = np.array([[1, 1], [0, 1]]), np.array([[1, 1], [0, 0]])


def estimate(values):
    return pytest.approx({"mean": np.mean(values), "standard_error": sem(values)}, rel=1e-5)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder, plan.json and the terminal's text."""
    write_inputs(folder := tmp_path_factory.mktemp("run"))
    command = ["stochastic", "case.json", "seen.csv", "--test-scenarios", "unseen.csv"]
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as shown:
        assert main([*command, "--out", "out", "--quiet"]) == 0
    return folder, json.loads((folder / "out/plan.json").read_text()), shown.getvalue()


@pytest.mark.slow
def test_the_plan_is_the_best_of_all(run):
    plan, probabilities = run[1], np.array([row[-1] for row in SEEN])
    least = min(probabilities @ costs_under(slow, SEEN) for slow in PLANS)
    assert plan["lower_bound"] <= plan["cost"] == pytest.approx(least)
    assert [plan["thermal_generators"][x]["on"] for x in ("base", "coal")] == HEDGED.tolist()


@pytest.mark.slow
def test_the_comparison_is_that_of_brute_force(run):
    _, plan, shown = run
    own, naive = (costs_under(slow, UNSEEN) for slow in (HEDGED, FOR_THE_MEAN))
    best = np.min([costs_under(slow, UNSEEN) for slow in PLANS], axis=0)
    found = plan["comparison"]
    ways = found["strategies"]
    for name, costs in {"plan": own, "mean_forecast": naive, "foresight": best}.items():
        assert ways[name]["cost"] == estimate(costs)
    assert ways["foresight"]["lower_bound"]["mean"] <= best.mean() * (1 + 1e-6)
    assert found["value_of_stochastic_solution"] == estimate(naive - own)
    assert found["value_of_perfect_information"] == estimate(own - best)
    assert ways["mean_forecast"]["shortfall_chance"] == 0.5
    assert ways["mean_forecast"]["unserved_energy"] == pytest.approx((30 + 10) / 4, rel=1e-5)
    assert found["hedge"] == {"coal": {"hours_added": 1, "hours_removed": 0}}
    assert f"This plan saves {np.mean(naive - own):,.2f}" in shown


@pytest.mark.slow
def test_quick_starts_decide_in_a_batch_that_is_given_a_commitment(run, monkeypatch):
    monkeypatch.chdir(run[0])
    flags = ["--commitment", "out/plan.json", "--schedules", "--out", "risk", "--quiet"]
    assert main(["batch", "case.json", "unseen.csv", *flags]) == 0
    rows = list(csv.DictReader((run[0] / "risk/summary.csv").read_text().splitlines()))
    assert [float(row["cost"]) for row in rows] == pytest.approx(costs_under(HEDGED, UNSEEN), 1e-5)
    units = [
        json.loads((run[0] / "risk" / x["file"]).read_text())["thermal_generators"] for x in rows
    ]
    assert [x["jet"]["on"] for x in units] == [[0, 0], [0, 0], [1, 0], [0, 1]]
    assert [x["coal"]["on"] for x in units] == [[0, 1], [0, 1], [0, 1], [0, 0]]


def test_a_weighted_standard_error_is_the_spread_of_the_mean():
    weights = np.array([0.3, 0.2, 0.2, 0.1, 0.1, 0.05, 0.05])
    draws = np.random.default_rng(0).normal(5, 3, (4000, len(weights)))
    stated = [mean_with_error(x, weights)["standard_error"] ** 2 for x in draws]
    assert np.mean(stated) == pytest.approx(9 * weights @ weights, rel=0.04)


def test_the_mean_forecast_is_weighted_and_has_no_outage():
    fields = {"demand": np.array([[10.0], [30]]), "outage": np.eye(2), "outage_from": np.eye(2)}
    mean = mean_forecast(ScenarioSet(["a", "b"], fields, np.array([0.75, 0.25])))
    assert {key: x.tolist() for key, x in mean.items()} == {
        "demand": [[15]],
        "outage": [[0, 0]],
        "outage_from": [[0, 0]],
    }


def record(costs, surplus=0):
    missed = np.zeros((len(costs), 3))
    missed[:, 1] = surplus
    return Record(np.array(costs, float), np.full(len(costs), np.nan), missed)


def compared(plan, naive, foresight, weights=(1 / 3,) * 3):
    records = {"plan": plan, "mean_forecast": naive, "foresight": foresight}
    return comparison(CASE, records, np.array(weights), None)


@pytest.mark.parametrize(
    ("naive", "verdict"),
    [
        ([110, 211, 312], "saves 11.00 (standard error 0.58) against the mean forecast's. That is"),
        ([110, 211, 312], ": it was worth it"),
        ([90, 189, 288], "costs 11.00 (standard error 0.58) more than"),
        ([90, 189, 288], "it was not worth it"),
        ([130, 190, 300], "may be a tie"),
        ([100 + 1e-9, 200 + 1e-9, 300 + 1e-9], "may be a tie"),
    ],
)
def test_a_verdict_needs_two_standard_errors_of_the_paired_saving(naive, verdict):
    found = compared(record([100, 200, 300]), record(naive), record([80, 150, 250]))
    assert verdict in verdicts({"comparison": found})[0]


@pytest.mark.parametrize(
    ("naive", "message"),
    [
        (record([1, 1, 1], surplus=[0, 4, 4]), "has a surplus without a price in 2 of 3"),
        (record([100, np.nan, 300]), "has no valid schedule in 1 of 3"),
    ],
)
def test_a_cost_that_leaves_something_out_is_not_compared(naive, message):
    found = compared(record([100, 200, 300]), naive, record([0.5, 150, 250]))
    assert "value_of_stochastic_solution" not in found
    assert found["strategies"]["foresight"]["cost"] == estimate([0.5, 150, 250])
    assert message in verdicts({"comparison": found})[0]
    assert strategy_rows(found)[2][1] == "not comparable"


def test_foresight_may_choose_a_plan_and_impossible_scenarios_do_not_count():
    plan, foresight = record([100, 200, np.nan]), record([np.nan, 210, 1])
    found = compared(plan, record([105, 190, 1]), foresight, weights=(0.5, 0.5, 0))
    assert found["scenarios"] == 2
    assert found["strategies"]["foresight"]["cost"] == estimate([100, 190])
    assert found["value_of_perfect_information"] == estimate([0, 10])


def test_the_hedge_is_in_hours_and_leaves_out_quick_starts():
    on, naive = np.array([[[1, 1], [0, 1], [1, 1]], [[1, 1], [1, 0], [0, 0]]], bool)
    found = hedge(CASE | {"period_minutes": 30}, on, naive)
    assert found == {"coal": {"hours_added": 0.5, "hours_removed": 0.5}}
