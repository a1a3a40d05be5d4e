"""The solver's parts for reserve products and storage, each against plain algebra or an LP."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import approx, unit
from jax.flatten_util import ravel_pytree
from mixed_cases import mixed_case
from scipy.optimize import linprog

from ucjax.dispatch import newton_system
from ucjax.dispatch.answer import flow_limits
from ucjax.dispatch.programme import equalities, inequalities, terms
from ucjax.dual.lagrangian import admissible, solve_subproblems
from ucjax.dual.merit_order import merit_order
from ucjax.formats.build_case import build_case
from ucjax.model.coupling.rows import Supply
from ucjax.model.network.watch import first_watch
from ucjax.model.problem import prepare
from ucjax.numerics.arrays import total
from ucjax.runtime.job import checked
from ucjax.runtime.padding import padded
from ucjax.search import cut_rows
from ucjax.subproblems import thermal, unit_dp

each = jax.tree.map


def problem_of(document, pad=lambda case: case):
    return jax.jit(prepare)(pad(checked(build_case(document))[0]))


@pytest.fixture(scope="module")
def everything():
    return problem_of(mixed_case(0, full=True, budget=True, network=True), padded)


def test_a_unit_holds_what_an_lp_would():
    rng, count = np.random.default_rng(0), 30
    minutes = {"reg": 5, "down": 10, "spin": 15, "flex": 40, "back": 30}
    is_down = np.array([name in ("down", "back") for name in minutes])
    units = {}
    for i in range(count):
        slopes = np.sort(rng.uniform(5, 40, 3))
        points = zip((10, 40, 70, 100), 30 * np.cumsum([1, *slopes]), strict=True)
        rates = {f"ramp_{way}_limit": rng.uniform(10, 150) for way in ("up", "down")}
        units[i] = unit(**rates, piecewise_production=[{"mw": x, "cost": y} for x, y in points])
        units[i] |= {"power_output_t0": "unknown"}
        del units[i]["quadratic_production"]
    products = {
        name: {"requirement": 1, "response_minutes": x, "direction": "down" if down else "up"}
        for (name, x), down in zip(minutes.items(), is_down, strict=True)
    }
    document = {"time_periods": 3, "demand": 0, "thermal_generators": units}
    arranged = problem_of(document | {"reserve_products": products}).units
    energy, plain = rng.uniform(0, 60, (3, count)), rng.uniform(0, 8, (3, count))
    paid = rng.choice([0.0, 3, 9, 9, 25], (3, 5))  # with ties
    order, none = np.argsort(is_down, kind="stable"), np.zeros((3, count))
    earned = Supply(energy, plain, none, none, none, paid[:, order])
    found = jax.jit(thermal.priced_periods)(arranged, earned, (none, none)).net_cost.middle

    for t, (i, own) in itertools.product(range(3), units.items()):
        costs = [point["cost"] for point in own["piecewise_production"]]
        rates = np.where(is_down, own["ramp_down_limit"], own["ramp_up_limit"])
        best = linprog(
            [*(np.diff(costs) / 30 - energy[t, i]), -plain[t, i], *-paid[t]],
            A_ub=[[1, 1, 1, 1, *~is_down], [-1, -1, -1, 0, *is_down]],
            b_ub=[90, 0],
            bounds=[(0, x) for x in (30, 30, 30, None, *rates * [*minutes.values()] / 60)],
        )
        assert found[t, i] == approx(best.fun + costs[0] - 10 * energy[t, i], abs=1e-8)


def test_starts_cost_what_their_tier_does_in_their_period():
    rng, periods = np.random.default_rng(0), 7
    units = [
        unit(
            unit_on_t0=i % 2,
            time_up_t0=i % 2,
            time_down_t0=(1 - i % 2) * (1 + i % 3),
            startup=[
                {"lag": lag, "cost": rng.uniform(0, 2, periods).tolist()} for lag in (1, 2, 4)
            ],
        )
        for i in range(60)
    ]
    document = {"time_periods": periods, "demand": 0, "thermal_generators": dict(enumerate(units))}
    rules, running = problem_of(document).units.rules, rng.normal(size=(periods, len(units)))

    def cost_of(i, on):
        off, cost = units[i]["time_down_t0"], running[:, i] @ on
        for t, is_on in enumerate(on):
            if is_on and off:
                cost += [x for x in units[i]["startup"] if x["lag"] <= off][-1]["cost"][t]
            off = 0 if is_on else off + 1
        return cost

    least, on = jax.jit(unit_dp.best_schedule)(rules, unit_dp.ByPosition(*4 * [running]))
    paid = (unit_dp.switching_costs(rules, on) + on * running).sum(0)
    assert (np.diff(np.asarray(on, int), axis=0) > 0).sum(0).max() > 1  # some restart
    for i in range(len(units)):
        best = min(cost_of(i, np.array(x)) for x in itertools.product((0, 1), repeat=periods))
        assert [least[i], paid[i], cost_of(i, np.asarray(on[:, i]))] == 3 * [approx(best, abs=1e-9)]


def test_the_subgradient_is_the_slope_of_the_dual(everything):
    rng, relax = np.random.default_rng(0), jax.jit(solve_subproblems)
    cold = jax.jit(merit_order)(everything)[0]
    noisy = each(lambda x: x + rng.uniform(-4, 8, x.shape), cold)
    prices = jax.jit(admissible)(everything, noisy)
    slope = relax(everything, prices).subgradient
    assert np.abs(slope.backing).max() > 1
    # At the edge of its box a price can move only one way.
    moves = each(lambda x, y: 1e-6 * (x == y) * rng.normal(size=x.shape), prices, noisy)
    for name, move in moves._asdict().items():
        up, down = (
            relax(everything, prices._replace(**{name: each(way, getattr(prices, name), move)}))
            for way in (np.add, np.subtract)
        )
        predicted = total(each(np.multiply, getattr(slope, name), move))
        assert (up.value - down.value) / 2 == approx(predicted, rel=1e-3), name


def test_the_newton_step_meets_its_equations(everything):
    rng, none = np.random.default_rng(0), everything.monitored
    lines = none._replace(element=none.element.at[-3:].set(jnp.arange(3, dtype=jnp.int32)))
    on = rng.uniform(size=everything.units.ceiling.shape) < 0.7

    def spread(is_used):
        return is_used * np.exp(rng.normal(size=is_used.shape))

    @jax.jit
    def errors(problem):
        watch = first_watch(problem.network, lines)
        problem = problem.monitoring(lines, watch.enforced, watch.relieved)
        open_modes = flow_limits(problem.storage, jnp.zeros(problem.storage.inflow.shape, int))
        data = terms(problem, on, open_modes, jnp.array(1e3))
        inverse = each(lambda low, high: spread(high > low), data.lower, data.upper)
        weights = each(lambda limit: spread(jnp.isfinite(limit)), data.limit)
        right_side = each(lambda x: rng.normal(size=x.shape), inverse)
        residual = equalities(problem, each(lambda x: x * rng.normal(size=x.shape), inverse))
        dx, dprice = newton_system.factor(problem, inverse, weights)(right_side, residual)

        def of_rows(x):
            limits = each(lambda w, y: w * y**2 / 2, weights, inequalities(problem, x))
            return total(limits) - total(each(jnp.multiply, dprice, equalities(problem, x)))

        pull = jax.grad(of_rows)(dx)
        unbalanced = each(lambda x, own, r, g: x - own * (r - g), dx, inverse, right_side, pull)
        unmet = each(jnp.subtract, equalities(problem, dx), residual)
        return ravel_pytree((unbalanced, unmet))[0], dx.held, dprice.backing

    error, held, backing = errors(everything)
    np.testing.assert_allclose(error, 0, atol=1e-7)
    assert min(np.abs(held).max(), np.abs(backing).max()) > 0.1


def test_the_prices_of_a_cut_keep_their_rows(everything):
    coupling = everything.coupling
    rows = np.arange(1.0, len(coupling.rows.target) + 1)
    cut = cut_rows.cut_part(coupling, rows)
    table = cut_rows.by_period(coupling, cut)
    parts = [
        coupling.limits(rows),
        coupling.products(rows),
        coupling.part("reserve", rows)[:, None],
    ]
    np.testing.assert_array_equal(table, np.hstack(parts))
    back = cut_rows.from_periods(coupling, table, cut[cut_rows.of_the_horizon(coupling)])
    np.testing.assert_array_equal(
        cut_rows.as_row_prices(coupling, back), rows * ~coupling.is_of("balance")
    )
