"""Whole solves on a network: against proven optima, a MILP and finite differences."""

import csv
import dataclasses
import json
import logging
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accelerator import lowered_for_cuda, solving_on_a_card
from helpers import approx, field, milp_bracket, solved, unit, with_field
from milp import Model, commitment_of
from network_cases import network_case
from quick_compile import ALL_PASSES

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.model import settings
from ucjax.model.network import watch
from ucjax.model.options import METHODS
from ucjax.results.document import result_document
from ucjax.runtime import job, programs

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parent / "cases" / "network"
with open(FOLDER / "reference.csv", encoding="utf-8") as file:
    REFERENCES = {row["case"]: row["best_cost"] for row in csv.DictReader(file)}


def tiny(name):
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


def two_buses(units, demands):
    """A line of 60 MW joins them. A ring of idle buses makes a the network's core."""
    ring = {x: {"from_bus": x[0], "to_bus": x[1], "reactance": 1} for x in ("ac", "cd", "da")}
    return {
        "time_periods": 2,
        "buses": {"a": {"demand": demands[0]}, "b": {"demand": demands[1]}, "c": {}, "d": {}},
        "lines": ring | {"ab": {"from_bus": "a", "to_bus": "b", "reactance": 1, "limit": 60}},
        "thermal_generators": units,
    }


TRIANGLE = tiny("price_above_every_offer")


@pytest.mark.parametrize("name", REFERENCES)
def test_each_tiny_network_has_its_proven_answer(name):
    result = solved(tiny(name.removesuffix(".json")))
    if REFERENCES[name] == "infeasible":
        assert result["status"] == "infeasible"
    else:
        assert result["cost"] == approx(REFERENCES[name], abs=1e-3)
        assert result["lower_bound"] <= result["cost"] + 1e-6


def test_float32_has_the_proven_answers_too():
    """These share one program."""
    for name in ("price_above_every_offer", "outage_needs_a_start", "negative_reactance"):
        with jax.enable_x64(False):
            found = ucjax.solve(build_case(tiny(name)))
        assert found.cost.dtype == np.float32
        assert found.cost == approx(REFERENCES[f"{name}.json"], rel=1e-5)


def test_a_price_can_lie_above_every_offer():
    result = solved(TRIANGLE)
    assert [result["buses"][bus]["price"][1] for bus in "abc"] == pytest.approx([10, 30, 50])
    assert result["prices"]["marginal"] == pytest.approx([10, 50])
    (binding,) = result["congestion"]
    assert binding == {"line": "ac", "outage": None, "period": 2, "price": pytest.approx(60)}


def test_a_folded_line_has_its_price_and_sets_that_behind_it():
    result = solved(tiny("unit_behind_its_own_line"))
    assert [result["buses"][bus]["price"][0] for bus in "abc"] == pytest.approx([10, 11, 11])
    assert [(x["line"], round(x["price"], 6)) for x in result["congestion"]] == 2 * [("ab", 1)]


@pytest.mark.parametrize(
    ("at_b", "load", "expected"),
    [({}, 60, 10), ({"B": unit(0, 20, price=35, bus="b", must_run=1)}, 80, 35)],
    ids=["nothing beyond it", "a unit at its maximum"],
)
def test_a_line_that_is_exactly_full_leaves_the_cost_of_the_last_mw(at_b, load, expected):
    """Any higher price at b is a dual too."""
    result = solved(two_buses({"A": unit(0, 90, bus="a", must_run=1)} | at_b, [5, load]))
    prices = [result["buses"][bus]["price"] for bus in "ab"]
    np.testing.assert_allclose(prices, [[10, 10], [expected] * 2], atol=1e-5)
    assert sum(x["price"] for x in result["congestion"]) == pytest.approx(2 * (expected - 10))


def test_a_folded_line_that_is_exactly_full_leaves_its_unit_marginal():
    units = {"A": unit(0, 20, price=5, bus="a", must_run=1), "B": unit(0, 200, bus="b", must_run=1)}
    result = solved(two_buses(units, [80, 5]))
    prices = [result["buses"][bus]["price"] for bus in "ab"]
    np.testing.assert_allclose(prices, 10, atol=1e-5)


def test_dear_shortfalls_that_are_not_used_cost_nothing():
    wind = {"W": {"bus": "a", "power_output_minimum": 0, "power_output_maximum": 90}}
    document = two_buses({"A": unit(bus="b")}, [5, 40]) | {"renewable_generators": wind}
    result = solved(document | {"shortfall_prices": {"unserved": 2e4, "overload": 5e4}})
    assert result["cost"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", [x for x in METHODS if x != "hybrid"])
def test_every_engine_starts_the_unit_that_an_outage_needs(method):
    result = solved(tiny("outage_needs_a_start"), method=method)
    assert result["cost"] == approx(4100)
    assert 3700 < result["lower_bound"] <= 3760  # the relaxation's optimum; one bus costs 2,500


@pytest.mark.parametrize("seed", range(2))
def test_a_random_network_is_near_the_milp_and_has_its_duals(seed, optimised):
    document = network_case("ramping", seed)
    result, (bound, cost) = solved(document, rounds=30), milp_bracket(document, tangents=30)
    assert bound - 1e-6 * cost <= result["cost"] <= 1.003 * cost
    assert result["lower_bound"] <= cost

    model = Model(document, tangents=400, commitment=commitment_of(result))
    model.fix_modes(result)
    prices = np.array([bus["price"] for bus in result["buses"].values()])
    cells = list(np.ndindex(prices.shape))[::7]
    below, above = model.nodal_slopes(cells)
    own, give = prices[tuple(np.transpose(cells))], 0.01 * np.abs(prices).mean()  # for the tangents
    assert ((below - give <= own) & (own <= above + give)).all()
    assert (above - below < give).mean() > 0.5
    assert np.ptp(prices, axis=0).max() > 10 * give


def meshed():
    """Costs are smooth and no two limits tie, so that every slope is unique."""

    def plant(bus, price):
        curve = {"quadratic": 0.02, "linear": price, "constant": 0}
        return unit(0, 200, bus=bus, must_run=1, quadratic_production=curve)

    def line(ends, reactance, **keys):
        return {"from_bus": ends[0], "to_bus": ends[1], "reactance": reactance, **keys}

    demands = {"a": [10, 20], "b": [40, 30], "c": [150, 60], "d": [5, 4], "e": [30, 90]}
    return {
        "time_periods": 2,
        "buses": {name: {"demand": x} for name, x in demands.items()},
        "thermal_generators": {
            "A": plant("a", 10),
            "C": plant("c", 30),
            "D": plant("d", 5),
            "E": plant("e", 40),
        },
        "lines": {
            "ab": line("ab", 0.1),
            "bc": line("bc", 0.2, phase_shift=1),
            "ac": line("ac", 0.1, limit=100, emergency_limit=[70, 200]),
            "db": line("db", 0.1, limit=[25, 28], emergency_limit=[40, 26]),
            "be": line("be", 0.1),
        },
        "contingencies": ["bc"],
        "interfaces": {"east": {"lines": {"be": 1}, "maximum": 50}},
        "links": {"dc": {"from_bus": "a", "to_bus": "e", "maximum": 10, "efficiency": 0.9}},
    }


def test_slopes_are_finite_differences_entry_by_entry():
    case, on = jax.device_get(build_case(meshed())), np.ones((4, 2))

    def figures(case):
        found = ucjax.redispatch(case, on)
        return jnp.stack([found.cost, found.power[1].sum(), found.line_flow[2].sum()])

    paths = ["demand", "buses.demand", "interfaces.maximum", "links.maximum", "links.efficiency"]
    paths += [f"lines.{x}" for x in ("limit", "emergency_limit", "phase_shift")]
    slopes = jax.jacrev(figures)(case)
    for path in paths:
        value, slope = field(case, path), field(slopes, path)
        assert np.abs(slope).max() > 0.1, path
        for place in zip(*np.nonzero(np.isfinite(value)), strict=True):
            step = np.zeros_like(value)
            step[place] = 1e-3
            up, down = (figures(with_field(case, path, value + x)) for x in (step, -step))
            expected = (up - down) / 2e-3
            np.testing.assert_allclose(slope[:, *place], expected, atol=2e-3, err_msg=path)


def test_the_slopes_of_a_solve_are_its_prices():
    def cost(case):
        found = ucjax.solve(case)
        return found.cost, found

    slopes, found = jax.grad(cost, has_aux=True)(build_case(meshed()))
    np.testing.assert_allclose(slopes.buses.demand, found.network.marginal, rtol=1e-6)
    np.testing.assert_allclose(slopes.demand, found.prices.marginal, rtol=1e-6)
    prices, limits = found.network, slopes.lines.limit + slopes.lines.emergency_limit
    for line, slope in enumerate(limits):
        np.testing.assert_allclose(
            -slope, prices.limit_price[prices.line == line].sum(0), atol=1e-5
        )
    assert prices.outage[(prices.line == 2) & (prices.limit_price[:, 0] > 1)].tolist() == [1]
    east = prices.limit_price[prices.interface == 0].sum(0)
    np.testing.assert_allclose(-slopes.interfaces.maximum[0], east, atol=1e-5)


def test_a_commitment_that_falls_short_sheds_load_where_it_cannot_be_reached():
    case = build_case(tiny("outage_needs_a_start"))
    short, enough = (ucjax.redispatch(case, on) for on in ([[1, 1], [0, 0]], [[1, 1], [0, 1]]))
    assert short.is_possible
    np.testing.assert_allclose(short.bus_unserved, [[0, 0], [0, 30]], atol=1e-5)
    assert short.cost == approx(2200)
    assert not enough.unserved.any()
    assert enough.cost == approx(4100)


@pytest.mark.parametrize("beyond", [0, 50], ids=["its own load", "a pocket beyond it"])
def test_load_behind_a_units_line_can_be_shed(beyond):
    """The unit is larger than its line, and every bus is short of power."""
    document = tiny("overload_or_shed") | {
        "buses": {
            "a": {"demand": 30},
            "b": {"demand": 200},
            "c": {"demand": beyond},
            "d": {},
            "e": {},
        },
        "thermal_generators": {"A": unit(0, 100, bus="a", must_run=1)},
        "lines": {
            ends: {"from_bus": ends[0], "to_bus": ends[1], "reactance": 1, "limit": limit}
            for ends, limit in {"ab": 90, "ac": 20, "bd": 90, "de": 90, "eb": 90}.items()
        },
        "shortfall_prices": {"unserved": 300, "overload": 500},
    }
    assert solved(document)["cost"] == approx(2 * (100 * 10 + (130 + beyond) * 300))


def test_a_solve_is_one_program_that_maps_over_limits_and_lowers_for_cuda():
    case = build_case(TRIANGLE)

    def cost(limit):
        return ucjax.solve(case.replace(lines=case.lines.replace(limit=limit))).cost

    limits = case.lines.limit + np.array([0.0, 10, 30])[:, None, None]
    program = jax.jit(jax.vmap(cost), compiler_options=ALL_PASSES)
    with solving_on_a_card():  # for both, so that the search is traced once
        np.testing.assert_allclose(program(limits), [4800, 4200, 3600], rtol=1e-7)
        lowered_for_cuda(jax.vmap(cost), limits)


def test_a_warm_start_keeps_the_limits_and_their_prices():
    case = build_case(tiny("outage_needs_a_start"))
    cold = ucjax.solve(case)
    warm = ucjax.solve(case, multipliers=cold.multipliers)
    assert cold.history.dual_values[0] < 3000
    assert warm.history.dual_values[0] == approx(cold.lower_bound, rel=1e-4)
    wrong = dataclasses.replace(cold.multipliers, limit_codes=np.zeros((2, 3)))
    with pytest.raises(ucjax.InputError, match=r"multipliers\.limits has the shape"):
        ucjax.solve(case, multipliers=wrong)


@pytest.fixture
def six_pockets(monkeypatch, tmp_path):
    """Each needs a limit monitored, and some need load shed. At first only four of either fit."""
    monkeypatch.setattr(settings, "MONITORED_PLACES", (3, 3))
    monkeypatch.setattr(watch, "RELIEVED_PER_PLACE", 1)
    monkeypatch.setattr(programs, "_kept", type(programs._kept)())
    monkeypatch.setenv("UCJAX_CACHE_DIR", str(tmp_path))
    demands = {f"pocket {i}": 10 + i for i in range(6)} | {f"idle {i}": 0 for i in range(6)}
    return {
        "time_periods": 2,
        "buses": {"hub": {}} | {name: {"demand": x} for name, x in demands.items()},
        "thermal_generators": {"A": unit(0, 500, bus="hub", must_run=1)},
        "lines": {x: {"from_bus": "hub", "to_bus": x, "reactance": 1, "limit": 8} for x in demands},
        "shortfall_prices": {"unserved": 100, "overload": 500},
    }


def test_a_solve_that_lacks_room_says_so_or_begins_again_with_more(
    six_pockets, monkeypatch, caplog
):
    best = 2 * (6 * 8 * 10 + 27 * 100)
    with monkeypatch.context() as patch:
        patch.setattr(job, "MOST_MONITORING_ROOM", 1)
        found = ucjax.solve(build_case(six_pockets))
    crowded = result_document(six_pockets, found, {})
    assert crowded["solver"]["is_crowded"]
    assert crowded["lower_bound"] <= best < crowded["cost"] == approx(found.cost)

    with caplog.at_level(logging.INFO, "ucjax"):
        assert solved(six_pockets)["cost"] == approx(best)
    assert "times the usual number of limits" in caplog.text
