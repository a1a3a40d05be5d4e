"""The beam search and the search's memory, each on its own."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import milp_bracket, unit
from milp import Model, commitment_of
from nasty_cases import nasty_case
from random_cases import operator_case, random_case

from ucjax.dispatch.answer import Mode, unsolved
from ucjax.dual.merit_order import merit_order
from ucjax.formats.build_case import build_case
from ucjax.model.problem import prepare
from ucjax.model.settings import SweepSettings
from ucjax.model.shapes import numbers_only
from ucjax.numerics.arrays import BARRED
from ucjax.search import memory
from ucjax.search.sweep.outlook import outlook_of, state_of
from ucjax.search.sweep.proposal import sweep
from ucjax.subproblems.unit_dp import ByPosition, at_position, switching_costs

EVERYTHING = SweepSettings(whole_share=1, kick_share=0, hopeful_share=0, blaming_share=0)


def problem_of(document):
    return jax.jit(prepare)(numbers_only(build_case(document)))


def remember(tried, problem, on, short_in=None):
    violation = jnp.zeros(len(on)) if short_in is None else jnp.eye(len(on))[short_in]
    cost = jnp.array(1.0 if short_in is None else jnp.inf)
    judged = unsolved(problem, jnp.asarray(on))._replace(cost=cost, violation=violation)
    return jax.jit(memory.remembered)(tried, problem, judged.modes, judged)


@jax.jit(static_argnames="settings")
def swept(problem, tried, seed=0, settings=EVERYTHING):
    """Guided by the priority list alone, and by no reference."""
    blank = unsolved(problem, jnp.zeros(problem.units.ceiling.shape, bool))
    return sweep(problem, *merit_order(problem), blank, tried, jax.random.key(seed), settings)


def cost_of(document, on):
    commitment = dict(
        zip(document["thermal_generators"], np.array(on, int).T.tolist(), strict=True)
    )
    bracket = milp_bracket(document, tangents=40, commitment=commitment)
    return np.inf if bracket is None else bracket[1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [operator_case, lambda *x: random_case(*x, ramps=True)])
def test_the_outlook_prices_every_schedule_as_the_unit_programme_does(make, seed):
    periods, count = 7, 5
    rules = problem_of(make(seed, count, periods)).units.rules
    middle, first, last = jnp.asarray(
        np.random.default_rng(seed).normal(0, 900, (3, periods, count))
    )
    costs = ByPosition(middle, first, last, only=first + last - middle)
    free = jnp.zeros((periods, 2, count), bool)
    outlook = jax.jit(outlook_of, static_argnames="tells_stops_apart")(
        rules, costs, free, tells_stops_apart=False
    )
    every = np.array(list(itertools.product([False, True], repeat=periods)))
    every = np.repeat(every[..., None], count, axis=2)
    switching = np.array(jax.vmap(switching_costs, (None, 0))(rules, every))
    running = np.array(jax.vmap(at_position, (0, None, None))(every, rules.on_t0, costs))
    totals = (switching + running).sum(1)

    table, future = map(np.array, outlook)
    state, each = np.broadcast_to(state_of(rules.on_t0, -1, periods), totals.shape), range(count)
    summed, first_future = np.zeros(totals.shape), None
    for t, on in enumerate(every.astype(int).swapaxes(0, 1)):
        summed += table[t, on, state, each]
        first_future = future[t, on, state, each] if t == 0 else first_future
        state = np.where(on == (state > periods), state, state_of(on, t, periods))
    is_allowed = totals < BARRED / 2
    assert 0 < is_allowed.mean() < 1
    np.testing.assert_array_equal(summed < BARRED / 2, is_allowed)
    np.testing.assert_allclose(summed[is_allowed], switching.sum(1)[is_allowed])

    # The better first choice, by the outlook, leads by as much as it does among all schedules.
    opening = np.where(rules.on_t0, costs.middle[0], costs.first[0])
    guess = switching[:, 0] + every[:, 0] * opening + first_future
    lead, true_lead = (x[64:].min(0) - x[:64].min(0) for x in (guess, totals))
    has_choice = np.abs(true_lead) < BARRED / 2
    np.testing.assert_allclose(lead[has_choice], true_lead[has_choice], atol=1e-6)
    np.testing.assert_array_equal(np.abs(lead) < BARRED / 2, has_choice)


def without_ramps(family, seed):
    document = nasty_case(family, seed, (4, 8))
    document.pop("shortfall_prices", None)
    for entry in document["thermal_generators"].values():
        for key in [key for key in entry if key.startswith("ramp_")]:
            del entry[key]
    wind = {"power_output_minimum": 0, "power_output_maximum": 0}
    return {"renewable_generators": {"wind": wind}} | document


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["high_minimums", "long_times", "twins"])
def test_where_periods_stand_alone_one_sweep_finds_the_optimum(family, seed):
    document = without_ramps(family, seed)
    bracket = milp_bracket(document, tangents=40)
    assert (bracket is None) == (family == "high_minimums" and seed < 2)
    best = np.inf if bracket is None else bracket[1]
    on, _ = swept(problem_of(document), memory.empty(8, 8))
    assert cost_of(document, on) == pytest.approx(best, rel=1e-4)


def three_units(**keys):
    """Every commitment that has the first unit on is valid, and each has a cost of its own."""
    prices = [(10, 0), (20, 7), (30, 100)]
    units = {
        f"G{i}": unit(1, 100, quadratic_production={"quadratic": 0, "linear": a, "constant": b})
        for i, (a, b) in enumerate(prices)
    }
    return {"time_periods": 2, "demand": [50, 60], "thermal_generators": units} | keys


def test_sweeps_go_through_the_commitments_from_the_cheapest_up():
    document = three_units()
    problem, tried, costs = problem_of(document), memory.empty(8, 2), []
    for _ in range(6):
        on, _ = swept(problem, tried)
        assert not memory.is_tried(tried, problem, on)
        tried = remember(tried, problem, on)
        assert memory.is_tried(tried, problem, on)
        costs.append(cost_of(document, on))
    # The second unit costs 17 more in a period, and the third 120.
    np.testing.assert_allclose(np.array(costs) - 1100, [0, 17, 17, 34, 120, 120], atol=1e-6)


def test_swapping_twins_is_nothing_new_but_swapping_others_is():
    document = three_units()
    document["thermal_generators"]["G2"] = document["thermal_generators"]["G1"]
    problem, on = problem_of(document), np.array([[1, 1, 0], [1, 0, 0]], bool)
    tried = remember(memory.empty(8, 2), problem, on)
    assert memory.is_tried(tried, problem, on[:, [0, 2, 1]])
    assert not memory.is_tried(tried, problem, on[:, [1, 0, 2]])
    assert not memory.is_tried(tried, problem, on[::-1])


def test_the_periods_that_fell_short_do_not_recur():
    document = three_units(time_periods=7, demand=[50] * 7)
    problem = problem_of(document)
    cheapest = np.tile([True, False, False], (7, 1))
    other_start = cheapest | ((np.arange(7) == 0)[:, None] & np.array([False, False, True]))
    tried = remember(memory.empty(8, 7), problem, other_start, short_in=4)
    blaming = dataclasses.replace(EVERYTHING, blaming_share=1)
    np.testing.assert_array_equal(swept(problem, tried)[0], cheapest)
    on = np.array(swept(problem, tried, settings=blaming)[0])
    assert (on != cheapest).sum() == (on != cheapest)[2:6].sum() == 1


@pytest.mark.slow
def test_a_fleet_and_the_units_move_together():
    """The dear unit can stay off only if the fleet charges early, at its minimum power or more."""
    fleet = {"energy_maximum": 40, "energy_t0": 0}
    fleet |= {f"{x}_minimum": 15 for x in ("charge", "discharge")}
    fleet |= {f"{x}_maximum": 20 for x in ("charge", "discharge")}
    off = {
        "unit_on_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 9,
        "startup": [{"lag": 1, "cost": 900}],
    }
    document = {
        "time_periods": 5,
        "demand": [80, 95, 82, 117, 116],
        "thermal_generators": {"cheap": unit(price=10), "dear": unit(price=12, **off)},
        "ev_fleets": {"cars": fleet},
    }
    assert commitment_of(Model(document).solve().result) == {"cheap": [1] * 5, "dear": [0] * 5}
    for seed in range(5):
        on, modes = swept(problem_of(document), memory.empty(8, 5), seed)
        assert np.array(on).T.tolist() == [[True] * 5, [False] * 5]
        assert modes[:, 0].tolist() == [Mode.CHARGE, Mode.IDLE, Mode.CHARGE, *2 * [Mode.DISCHARGE]]
