"""The unit DP against brute force."""

import itertools

import jax
import numpy as np
import pytest
from helpers import switching_cost, unit

from ucjax.formats.build_case import build_case
from ucjax.model.problem import prepare
from ucjax.model.sparsity import Sparsity, Traits
from ucjax.numerics.arrays import BARRED
from ucjax.subproblems import unit_dp

UNITS = 151


def random_unit(rng):
    on, held = int(rng.integers(2)), int(rng.integers(1, 6))
    return unit(
        time_up_minimum=int(rng.choice([0, 1, 1, 2, 3, 4, 12])),
        time_down_minimum=int(rng.choice([0, 1, 1, 2, 3, 4, 12])),
        unit_on_t0=on,
        time_up_t0=held * on,
        time_down_t0=held * (1 - on),
        must_run=int(rng.uniform() < 0.1),
        # Costs may fall with time off, too.
        startup=[
            {"lag": int(lag), "cost": rng.uniform(0, 2)}
            for lag in rng.choice(9, rng.integers(4), replace=False)
        ],
    )


def running_cost(costs, was_on, on):
    padded = [was_on, *on, 1]
    place = {(1, 1): 0, (0, 1): 1, (1, 0): 2, (0, 0): 3}
    return sum(costs[place[padded[t], padded[t + 2]], t] for t in range(len(on)) if on[t])


@pytest.fixture(scope="module", params=[(1, None), (2, None), (7, None), (7, 3)], ids=str)
def example(request):
    """With `cooling`, every lag is that short, and the programme is told so."""
    periods, cooling = request.param
    rng = np.random.default_rng(periods)
    units = [random_unit(rng) for _ in range(UNITS)]
    for own in units if cooling else ():
        own["time_down_minimum"] %= cooling + 1
        own["startup"] = [tier for tier in own["startup"] if tier["lag"] <= cooling]
    document = {"time_periods": periods, "demand": 0, "thermal_generators": dict(enumerate(units))}
    costs = rng.normal(size=(4, periods, UNITS))
    schedules = list(itertools.product((0, 1), repeat=periods))
    starts = np.array([[switching_cost(u, on) for u in units] for on in schedules])
    running = [
        [running_cost(costs[..., i], u["unit_on_t0"], on) for i, u in enumerate(units)]
        for on in schedules
    ]
    case = build_case(document).replace(_sparsity=Sparsity(Traits(cooling=cooling)))
    return (
        jax.jit(prepare)(case).units.rules,
        unit_dp.ByPosition(*costs),
        schedules,
        starts,
        starts + running,
    )


def test_best_schedule_is_the_cheapest_of_all(example):
    rules, costs, schedules, _, totals = example
    least, on = jax.jit(unit_dp.best_schedule)(rules, costs)
    possible = np.isfinite(totals.min(0))
    np.testing.assert_array_equal(least < BARRED / 2, possible)
    np.testing.assert_allclose(least[possible], totals.min(0)[possible], atol=1e-12)
    found = np.array(
        [totals[schedules.index(tuple(row)), i] for i, row in enumerate(on.T.tolist())]
    )
    np.testing.assert_allclose(found[possible], least[possible], atol=1e-12)


def test_switching_costs_of_every_schedule(example):
    rules, _, schedules, starts, _ = example
    on = np.repeat(np.array(schedules, bool)[:, :, None], UNITS, axis=2)
    found = jax.vmap(unit_dp.switching_costs, (None, 0))(rules, on).sum(1)
    np.testing.assert_allclose(np.where(found < BARRED / 2, found, np.inf), starts)


def test_soft_minimum_counts_every_schedule_once(example):
    rules, costs, _, _, totals = example
    possible = np.isfinite(totals.min(0))
    found = unit_dp.soft_least_cost(rules, costs, np.full(UNITS, 0.7))
    expected = -0.7 * np.log(np.exp(-totals[:, possible] / 0.7).sum(0))
    np.testing.assert_allclose(found[possible], expected, atol=1e-10)


def test_batch_lanes_are_independent(example):
    rules, costs, *_ = example
    other = unit_dp.ByPosition(*(-x for x in costs))
    both = jax.tree.map(lambda *x: np.stack(x), costs, other)
    least, on = jax.vmap(unit_dp.best_schedule, (None, 0))(rules, both)
    for lane, single in enumerate((costs, other)):
        expected_least, expected_on = unit_dp.best_schedule(rules, single)
        np.testing.assert_allclose(least[lane], expected_least)
        np.testing.assert_array_equal(on[lane], expected_on)
