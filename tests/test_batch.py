"""Batches in the library, judged by the validator and by HiGHS on each scenario's own document."""

import json

import chex
import jax
import numpy as np
import pyarrow.parquet
import pytest
from accelerator import lowered_for_cuda
from helpers import FULL, approx, milp_bracket, unit
from quick_compile import optimising
from random_cases import random_case

import ucjax
from ucjax import Status
from ucjax.audit.scenario import eased_case, scenario_case
from ucjax.audit.schedule import audit
from ucjax.certify.given_choices import bound_at
from ucjax.formats.build_case import build_case
from ucjax.model.shapes import resized, sizes_of
from ucjax.results.document import dispatch_document
from ucjax.results.tally import FIGURES, Tally
from ucjax.runtime.job import Options, checked
from ucjax.runtime.padding import padded
from ucjax.studies.batch import engine

DOCUMENT = random_case(1, **FULL)
ERRORS = {"fuel_error": 0.2, "outage_rate": 0.1, "fleet_error": 0.1}
INFEASIBLE_ROW = 2  # the only one


@pytest.fixture(scope="module")
def case():
    return build_case(DOCUMENT)


@pytest.fixture(scope="module")
def scenarios(case):
    drawn = ucjax.sample_scenarios(case, 7, **ERRORS)
    drawn.demand[INFEASIBLE_ROW] *= 5
    return ucjax.Scenarios(**vars(drawn) | {"reserves": 0.03 * drawn.demand})


@pytest.fixture(scope="module")
def outcomes(case, scenarios):
    with optimising():
        return ucjax.solve_batch(case, scenarios, chunk_size=3)


def row_of(tree, row):
    return jax.tree.map(lambda x: x[row], tree)


@pytest.mark.slow
def test_every_kind_of_variation_reaches_the_optimum(case, scenarios, outcomes):
    assert scenarios.outage.any(1)[np.isfinite(outcomes.cost)].any()
    for row in range(len(outcomes.cost)):
        document = scenario_case(DOCUMENT, vars(row_of(scenarios, row)))
        for name, is_out in zip(case.names.thermal, scenarios.outage[row], strict=True):
            if is_out:  # the MILP needs a finite time
                document["thermal_generators"][name] |= {
                    "time_down_minimum": 99,
                    "time_down_t0": 1,
                    "time_up_t0": 0,
                }
        found = row_of(outcomes, row)
        bracket = milp_bracket(document, tangents=16)
        assert (bracket is None) == (row == INFEASIBLE_ROW)
        if row == INFEASIBLE_ROW:
            continue
        assert dispatch_document(document, vars(found), {})["cost"] == found.cost
        assert found.lower_bound <= bracket[1]
        assert bracket[0] * (1 - 1e-8) <= found.cost <= bracket[1] * 1.003
    assert outcomes.status[INFEASIBLE_ROW] == Status.INFEASIBLE


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_an_answer_does_not_depend_on_its_neighbours(case, scenarios, outcomes):
    order, counts = np.array([6, 0, 3, 3]), []
    again = ucjax.solve_batch(case, row_of(scenarios, order), chunk_size=3, progress=counts.append)
    chex.assert_trees_all_equal(again, row_of(outcomes, order))
    assert counts == [3, 1]


def test_each_scenarios_multipliers_give_its_bound(case, scenarios, outcomes):
    bound = jax.jit(bound_at)
    assert outcomes.multipliers.ramp_up.shape == outcomes.power.shape
    np.testing.assert_array_equal(outcomes.prices.convex_hull, outcomes.multipliers.energy)
    for row in set(range(len(scenarios))) - {INFEASIBLE_ROW}:
        numbers = padded(checked(scenarios[row].apply(case))[0])
        multipliers = resized(row_of(outcomes.multipliers, row), sizes_of(numbers))
        assert bound(numbers, multipliers) == approx(outcomes.lower_bound[row], rel=1e-7)


def test_frames_and_files_hold_every_array_under_its_names(case, scenarios, outcomes, tmp_path):
    frames = outcomes.frames()
    assert frames["scenarios"].status[INFEASIBLE_ROW] == "infeasible"
    units = frames["units"].set_index(["scenario", "unit", "period"])
    for row, i, t in np.ndindex(outcomes.on.shape):
        found = units.loc[row, case.names.thermal[i], t + 1]
        assert (found.power, found.on) == (outcomes.power[row, i, t], outcomes.on[row, i, t])
        assert found.scenarios_fuel_price == scenarios.fuel_price[row, i]
    system = frames["system"].pivot(index="scenario", columns="period")
    np.testing.assert_array_equal(system.scenarios_demand, scenarios.demand)
    np.testing.assert_array_equal(system.prices_marginal, outcomes.prices.marginal)

    for name in ("set.npz", "set.parquet"):
        outcomes.save(tmp_path / name)
    table = pyarrow.parquet.read_table(tmp_path / "set.parquet")
    with np.load(tmp_path / "set.npz") as saved:
        assert tuple(saved["names_thermal"]) == case.names.thermal
        np.testing.assert_array_equal(saved["multipliers_stored"], outcomes.multipliers.stored)
        assert table.num_columns == sum(x.size > 0 for x in jax.tree.leaves(outcomes))
        for name, cells in table.to_pydict().items():
            np.testing.assert_array_equal(cells, saved[name])
    assert tuple(json.loads(table.schema.metadata[b"names"])["fleets"]) == case.names.fleets
    with pytest.raises(ucjax.InputError, match=r"set\.csv: expected a name that ends in"):
        outcomes.save(tmp_path / "set.csv")


def test_chunks_with_longer_lists_of_limits_are_joined():
    def chunk(places):
        codes = np.ones((1, places, 3))
        return {"limit_codes": codes, "limits": codes, "line": np.ones((1, places), int)}

    whole = engine.joined([chunk(1), chunk(2)])
    assert whole["line"].tolist() == whole["limit_codes"][..., 0].tolist() == [[1, -1], [1, 1]]
    assert whole["limits"][..., 0].tolist() == [[1, 0], [1, 1]]


def test_a_given_commitment_is_only_dispatched(case, scenarios, outcomes):
    best = int(np.isfinite(outcomes.cost).argmax())
    fixed = ucjax.solve_batch(case, scenarios, commitment=outcomes.on[best])
    np.testing.assert_array_equal(fixed.on, outcomes.on[best] & (scenarios.outage[..., None] == 0))
    assert (fixed.status[best], fixed.status[INFEASIBLE_ROW]) == (Status.FEASIBLE, Status.SHORTFALL)
    assert fixed.cost[best] == approx(outcomes.cost[best], rel=1e-4)
    for row in range(len(fixed.cost)):
        document = scenario_case(DOCUMENT, vars(row_of(scenarios, row)))
        result = dispatch_document(document, vars(row_of(fixed, row)), {})
        assert audit(eased_case(document, result["shortfalls"]), result).faults == []
        assert bool(audit(document, result).faults) == (result["status"] == "shortfall")
    np.testing.assert_allclose(
        fixed.prices.marginal[best], outcomes.prices.marginal[best], rtol=1e-3
    )
    summary = fixed.summary()
    assert summary["shortfall_chance"] == approx(np.mean(fixed.status == Status.SHORTFALL))
    assert summary["unserved_energy_maximum"] == approx(fixed.unserved[INFEASIBLE_ROW].sum())
    np.testing.assert_allclose(summary["share_of_periods_on"], fixed.on.mean((0, 2)))


def test_redispatch_measures_each_kind_of_shortfall():
    units = {"cheap": unit(price=10), "dear": unit(price=30, time_down_minimum=2)}
    document = {"time_periods": 3, "demand": [250, 5, 190], "reserves": [0, 0, 30]}
    case = build_case(document | {"thermal_generators": units})
    found = ucjax.redispatch(case, np.ones((2, 3)))
    shortfalls = [found.unserved, found.surplus, found.reserve_shortfall]
    np.testing.assert_allclose(shortfalls, np.diag([50, 15, 20]), atol=1e-4)
    assert found.cost == approx(4000 + 400 + 3700)
    too_short_a_stop = ucjax.redispatch(case, [[1, 1, 1], [1, 0, 1]])
    assert (too_short_a_stop.is_possible, too_short_a_stop.cost) == (False, np.inf)


@pytest.mark.slow
def test_lanes_side_by_side_lower_for_cuda(case, scenarios):
    job = engine.batch_job(case, None, Options(), "gpu")
    question = engine.Question(job.case, job.request, None)
    scenarios = resized(scenarios, sizes_of(job.case))
    rows = row_of(scenarios, np.arange(6).reshape(2, 3))
    exported = lowered_for_cuda(lambda *x: engine.answer_all(*x, job.settings), question, rows, 2)
    assert {aval.shape[:2] for aval in exported.out_avals} == {(2, 3)}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "there are none"),
        ({"demand": np.ones(9)}, r"demand has the shape \(9,\); expected \(9, 9\)"),
        ({"demand": np.ones((2, 9)), "outage": np.ones((3, 5))}, r"expected \(2, 5\)"),
        ({"outage": [[0, 0, 0.5, 0, 0]]}, r"outage\[0, 2\]: expected 0 or 1, got 0.5"),
        ({"demand": np.full((1, 9), np.nan)}, "got nan"),
        ({"fuel_price": [["dear"]]}, "expected an array of numbers"),
    ],
)
def test_bad_arrays_are_refused(case, fields, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.solve_batch(case, ucjax.Scenarios(**fields))


def test_the_sampler_has_the_stated_moments(case):
    drawn = ucjax.sample_scenarios(case, 4000, demand_error=0.05, correlation=0.6, **ERRORS)
    errors = drawn.demand / case.demand - 1
    np.testing.assert_allclose(errors.std(0), 0.05, rtol=0.06)
    np.testing.assert_allclose(np.corrcoef(errors.T)[3, 3:6], [1, 0.6, 0.36], atol=0.04)
    assert abs(errors.mean()) < 0.002
    assert drawn.outage.mean() == approx(0.1, rel=0.1)
    assert (drawn.fuel_price.mean(), drawn.fuel_price.std()) == pytest.approx((1, 0.2), rel=0.03)


def test_a_sampled_scenario_depends_only_on_the_seed_and_its_row(case):
    few, many = (ucjax.sample_scenarios(case, count, seed=3, **ERRORS) for count in (2, 5))
    chex.assert_trees_all_equal(few, row_of(many, slice(2)))
    assert not np.allclose(few.demand, ucjax.sample_scenarios(case, 2, seed=4).demand)


def test_statistics_of_known_costs():
    tally, costs = Tally(1, 2), [*range(1, 31), None]
    status = [*30 * ["feasible"], "infeasible"]
    known = {"cost": costs, "unserved_energy": [5, *29 * [0], None], "status": status}
    known |= {"periods_on": [15], "scenarios_on": [10]}
    tally.add(dict.fromkeys(FIGURES, (*30 * [0], None)) | known)
    figures = tally.statistics()
    assert [figures[f"cost_{x}"] for x in ("mean", "q50", "maximum")] == [15.5, 15.5, 30]
    assert figures["cost_cvar95"] == approx((30 + 0.5 * 29) / 1.5)
    assert figures["shortfall_chance"] == 2 / 31  # one sheds load at its price
    np.testing.assert_allclose(list(tally.unit_shares().values()), [[0.25], [1 / 3]])
