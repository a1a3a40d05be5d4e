"""The interface of coupling rows, shown on a family that the package does not have."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FULL, approx, unit
from jax.flatten_util import ravel_pytree
from milp import Model, commitment_of
from random_cases import budget_case, random_case

from ucjax import solver
from ucjax.dispatch import newton_system
from ucjax.dispatch.answer import unsolved
from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.dispatch.programme import equalities, inequalities
from ucjax.dispatch.schedule import supply_of
from ucjax.dual.lagrangian import admissible, proven_bound
from ucjax.formats.build_case import build_case
from ucjax.model.coupling.rows import SHORTFALL, Coupling, Rows, Supply
from ucjax.model.problem import prepare
from ucjax.model.request import WarmStart
from ucjax.model.settings import LINKED_STEPS, WITH_OTHER_ROWS
from ucjax.model.shapes import numbers_only
from ucjax.numerics.arrays import total
from ucjax.runtime.job import Options, job_for

prepared = jax.jit(prepare)


class Line(NamedTuple):
    """In each period, a weighted sum of the units' power."""

    weights: jax.Array  # [N]

    def activity(self, supply):
        return supply.power @ self.weights


def with_line(problem, weights, limit):
    coupling, limits = problem.coupling, jnp.full_like(problem.load, limit)
    parts = coupling.parts()
    rows = Rows.hard(limits, penalty=4).allowing(SHORTFALL, limits, 0, is_unlimited=True)
    parts["line"] = (Line(jnp.asarray(weights, float)), rows)
    return problem._replace(coupling=Coupling.of(parts))


@functools.cache
def problem_of(kind):
    if kind == "system rows":
        return prepared(numbers_only(build_case(random_case(0, **FULL))))
    shape = FULL if kind != "budgets, without ramps or fleets" else {"units": 5, "periods": 9}
    problem = prepared(numbers_only(build_case(budget_case(0, **shape, budgets=4))))
    return with_line(problem, [1, 0, -0.5, 0.3, 0], 100) if "line" in kind else problem


KINDS = ["system rows", "budgets, without ramps or fleets", "budgets and a line"]


def random_like(tree, draw):
    return jax.tree.map(lambda x: draw(size=x.shape), tree)


def random_supply(problem, rng):
    units, fleets = problem.units.ceiling, problem.storage.inflow
    return random_like(Supply(units, units, problem.plants.cost, fleets, fleets), rng.normal)


@pytest.mark.parametrize("kind", KINDS)
def test_local_prices_are_the_transpose_of_the_activity(kind):
    problem, rng = problem_of(kind), np.random.default_rng(0)
    for _ in range(3):
        supply, price = (
            random_supply(problem, rng),
            rng.normal(size=len(problem.coupling.rows.scale)),
        )
        earned = total(jax.tree.map(np.multiply, problem.local_prices(price), supply))
        assert earned == approx(price @ problem.coupling.activity(supply), rel=1e-10)


def test_each_family_sums_what_it_should():
    problem = problem_of("budgets and a line")
    coupling, supply = problem.coupling, random_supply(problem, np.random.default_rng(0))
    budgets = build_case(budget_case(0, **FULL, budgets=4)).budgets
    weights = np.hstack([budgets.thermal, budgets.renewables, budgets.fleets])
    outputs = np.hstack([supply.power, supply.plants, supply.discharge])
    expected = {
        "balance": outputs.sum(1) - supply.charge.sum(1),
        "reserve": supply.reserve.sum(1),
        "budgets": weights @ outputs.sum(0) / np.abs(weights).max(1),
        "line": supply.power @ [1, 0, -0.5, 0.3, 0],
    }
    activity = coupling.activity(supply)
    for name, values in expected.items():
        np.testing.assert_allclose(coupling.part(name, activity), values)
    rejoined = coupling.joined(coupling.system(activity), coupling.others(activity))
    np.testing.assert_array_equal(rejoined, activity)
    assert coupling.by_period(activity).sum() == approx(activity.sum())


@pytest.mark.parametrize("kind", KINDS)
def test_the_newton_step_is_that_of_dense_algebra(kind):
    """A fifth of the variables are fixed, as those of a unit that is off are."""
    problem, rng = problem_of(kind), np.random.default_rng(0)
    blank = jax.eval_shape(unsolved, problem, problem.units.ceiling > 0)

    def spread(size):
        return np.exp(rng.uniform(-4, 4, size))

    inverse = random_like(blank.x, lambda size: spread(size) * (rng.random(size) > 0.2))
    weights = random_like(jax.eval_shape(inequalities, problem, blank.x), spread)
    right_side = random_like(blank.x, rng.normal)
    residual = random_like(blank.prices._replace(ramps=None), rng.normal)

    @jax.jit
    def both():
        point, unravel = ravel_pytree(right_side)
        maps = [
            jax.jacfwd(lambda x, rows=rows: ravel_pytree(rows(problem, unravel(x)))[0])(point)
            for rows in (equalities, inequalities)
        ]
        return newton_system.factor(problem, inverse, weights)(right_side, residual), maps

    def flat(tree):
        return np.concatenate([np.zeros(0), *map(np.ravel, jax.tree.leaves(tree))])

    (dx, dprice), maps = both()
    free = flat(inverse) > 0
    a, g = (np.array(x)[:, free] for x in maps)
    hessian = np.diag(1 / flat(inverse)[free]) + g.T @ (flat(weights)[:, None] * g)
    matrix = np.block([[hessian, -a.T], [a, REGULARISATION * np.eye(len(a))]])
    expected = np.linalg.solve(matrix, np.append(flat(right_side)[free], flat(residual)))
    np.testing.assert_allclose(np.append(flat(dx)[free], flat(dprice)), expected, atol=1e-7)
    np.testing.assert_allclose(flat(dx)[~free], 0, atol=1e-12)


@functools.partial(jax.jit, static_argnames="settings")
def _searched(case, request, weights, limit, settings):
    problem = with_line(prepare(case), weights, limit)
    context, search, _ = solver.init(problem, request, WarmStart(), settings)
    best = jax.lax.while_loop(
        lambda x: solver.standing(context, x, settings).goes_on,
        lambda x: solver.step(context, x, settings),
        search,
    ).best
    bound = proven_bound(problem, admissible(problem, context.ascent.prices))
    power = supply_of(problem, best.on, best.x).power
    return best, power, problem.coupling.part("line", best.prices.rows), bound


def searched(document, weights, limit):
    """The best dispatch, its power, the line's prices and the dual's bound."""
    job = job_for(build_case(document), Options(), WarmStart(), "cpu")
    weights = np.pad(np.array(weights, float), (0, len(job.case.thermal.on_t0) - len(weights)))
    # The defaults follow from the case, which does not show the line. These are those of budgets.
    ascent = dataclasses.replace(job.settings.ascent, steps=LINKED_STEPS)
    search = dataclasses.replace(job.settings.search, **WITH_OTHER_ROWS)
    settings = dataclasses.replace(job.settings, ascent=ascent, search=search)
    return _searched(job.case, job.request, weights, float(limit), settings)


class ModelWithLine(Model):
    def __init__(self, document, weights, limit, **options):
        super().__init__(document, tangents=60, **options)
        for period in range(document["time_periods"]):
            terms = [
                (column, weight * mw)
                for name, weight in zip(document["thermal_generators"], weights, strict=True)
                for column, mw in self.outputs["thermal_generators", name, "power"][period]
            ]
            self.model.add_row(("line", "", period), terms, upper=limit)


@pytest.mark.slow
def test_a_new_family_has_its_hand_answer():
    """The cheap unit is held to 60 MW wherever the load is higher, and the line earns the rest."""
    units = {"far": unit(0, price=10), "near": unit(0, price=30)}
    document = {"time_periods": 3, "demand": [100, 50, 80], "thermal_generators": units}
    best, power, prices, bound = searched(document, [1, 0], 60)
    np.testing.assert_allclose(power[:, :2], [[60, 40], [50, 0], [60, 20]], atol=1e-5)
    np.testing.assert_allclose(prices, [-20, 0, -20], atol=1e-5)
    assert best.cost == approx(170 * 10 + 60 * 30, rel=1e-8)
    assert 0.998 * best.cost < bound <= best.cost + 1e-6

    impossible = searched(document | {"demand": [170, 50, 80]}, [1, 0], 60)[0]
    assert not impossible.is_valid


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_new_family_is_honoured_beside_ramps_and_a_fleet(seed):
    """The limit is 90% of the most that the line carries without it."""
    document = random_case(seed, **FULL)
    document["ev_fleets"]["F1"] |= {"charge_minimum": 0, "discharge_minimum": 0}
    free = Model(document).solve(gap=1e-4).result["thermal_generators"]
    free_power = np.array([x["power"] for x in free.values()])
    weights = np.zeros(FULL["units"])
    weights[np.argsort(-free_power.sum(1))[:2]] = 1, 0.4
    limit = 0.9 * (weights @ free_power).max()
    optimum = ModelWithLine(document, weights, limit).solve(gap=1e-5)
    assert optimum.bound > 1.001 * Model(document, tangents=60).solve(gap=1e-5).bound

    best, power, _, bound = searched(document, weights, limit)
    assert (power[:, : len(weights)] @ weights).max() <= limit + 1e-4
    on = dict(zip(commitment_of(optimum.result), np.int32(best.on).T.tolist(), strict=False))
    same = ModelWithLine(document, weights, limit, commitment=on).solve(gap=1e-7)
    assert best.cost == approx(same.bound, rel=1e-5)
    assert best.cost <= 1.003 * optimum.bound

    # The dual is at least as tight as the linear relaxation, and never passes the optimum.
    linear = ModelWithLine(document, weights, limit).relaxed()
    assert 0.997 * linear.getObjectiveValue() <= bound <= optimum.bound * (1 + 1e-5)
