"""Gradients against finite differences, and how they compose."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FULL, field, unit, with_field
from random_cases import random_case

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.numerics.arrays import cast

FIELDS = [
    "demand",
    "reserves",
    "loss_fraction",
    "renewables.maximum",
    *(
        f"thermal.{x}"
        for x in ("cost_slopes", "cost_quadratic", "maximum", "minimum", "startup_costs")
    ),
]
LINKED_FIELDS = [
    *(f"thermal.ramps.{x}" for x in ("up", "down", "startup")),
    *(
        f"fleets.{x}"
        for x in (
            "energy_t0",
            "charge_efficiency",
            "discharge_cost",
            "charge_maximum",
            "driving_energy",
        )
    ),
]


def assert_matches_differences(function, case, names, atol):
    """`function` returns some numbers, and a commitment that must hold still."""
    rng, slopes = np.random.default_rng(0), jax.jacrev(lambda case: function(case)[0])(case)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
    largest = 0
    for name in names:
        value = field(case, name)
        step = 1e-4 * value * rng.uniform(0.5, 1, value.shape)
        (up, up_on), (down, down_on) = (
            function(with_field(case, name, value + h)) for h in (step, -step)
        )
        np.testing.assert_array_equal(up_on, down_on)
        predicted = (field(slopes, name) * step).reshape(len(up), -1).sum(1)
        np.testing.assert_allclose(predicted, (up - down) / 2, rtol=0.01, atol=atol, err_msg=name)
        largest = np.maximum(largest, np.abs(predicted))
    assert (largest > 100 * atol).all(), "the tolerance would hide a gradient of 0"


def mixed(*arrays):
    rng = np.random.default_rng(1)
    return sum((x * rng.normal(size=x.shape)).sum() for x in arrays)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_cost_and_dispatch_of_a_solve_with_ramps_and_a_fleet():
    def function(case):
        found = ucjax.solve(case, rounds=6)
        dispatch = mixed(found.power, found.renewable_power, found.discharge, found.energy)
        return jnp.stack([found.cost, dispatch]), found.on

    assert_matches_differences(
        function, build_case(random_case(1, **FULL)), FIELDS + LINKED_FIELDS, 1e-4
    )


def test_a_redispatch_without_ramps_that_falls_short():
    case = build_case(random_case(2, 5, 9))
    case = case.replace(demand=case.demand * np.linspace(1, 1.6, 9))
    on = np.repeat(case.thermal.on_t0[:, None], 9, axis=1)

    def function(case):
        found = ucjax.redispatch(case, on)
        return jnp.stack(
            [found.cost, mixed(found.power), mixed(found.unserved, found.reserve_shortfall)]
        ), on

    assert_matches_differences(function, case, FIELDS, 1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_the_bound_moves_with_its_multipliers():
    case = build_case(random_case(1, **FULL))
    slopes, found = jax.grad(
        lambda c: (lambda s: (s.lower_bound, s))(ucjax.solve(c)), has_aux=True
    )(case)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
    np.testing.assert_allclose(slopes.demand, (1 + case.loss_fraction) * found.multipliers.energy)
    np.testing.assert_allclose(slopes.reserves, found.multipliers.reserve)
    np.testing.assert_allclose(slopes.fleets.driving_energy, found.multipliers.stored, rtol=0.01)


def two_units(dtype):
    """Both run, and share each further MW as 3 to 1. The price is 10 + 0.015 x demand."""
    units = {
        name: unit(must_run=1, quadratic_production={"quadratic": q, "linear": 10, "constant": 0})
        for name, q in (("a", 0.01), ("b", 0.03))
    }
    return cast(build_case({"time_periods": 2, "demand": 80, "thermal_generators": units}), dtype)


def measure(case, demand):
    found = ucjax.solve(case.replace(demand=demand))
    return found.cost + 10 * found.power[0].sum()


ORDERS = {
    "jit vmap grad": lambda f: jax.jit(jax.vmap(jax.grad(f))),
    "jit grad vmap": lambda f: jax.jit(jax.grad(lambda x: jax.vmap(f)(x).sum())),
    "vmap jit grad": lambda f: jax.vmap(jax.jit(jax.grad(f))),
    "vmap grad jit": lambda f: jax.vmap(jax.grad(jax.jit(f))),
    "grad jit vmap": lambda f: jax.grad(lambda x: jax.jit(jax.vmap(f))(x).sum()),
    "grad vmap jit": lambda f: jax.grad(lambda x: jax.vmap(jax.jit(f))(x).sum()),
    "forward mode": lambda f: jax.vmap(jax.jacfwd(f)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "dtype"), [("jit vmap grad", "float32"), ("grad jit vmap", "float64")]
)
def test_transformations_give_the_known_gradient(order, dtype):
    case, demands = two_units(dtype), jnp.array([[80, 100], [60, 120]], dtype)
    slopes = ORDERS[order](lambda demand: measure(case, demand))(demands)
    assert slopes.dtype == dtype
    np.testing.assert_allclose(
        slopes, 10 + 0.015 * demands + 7.5, rtol=2e-3 if dtype == "float32" else 1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_transformations_trace_in_any_order(order, dtype):
    case, demands = cast(build_case(random_case(1, **FULL)), dtype), jnp.ones((2, 9), dtype)
    slopes = jax.eval_shape(ORDERS[order](lambda demand: measure(case, demand)), demands)
    assert (slopes.shape, slopes.dtype) == (demands.shape, dtype)


def test_a_batch_refuses_to_be_differentiated():
    case, scenarios = two_units("float64"), ucjax.Scenarios(demand=np.full((1, 2), 80.0))
    with pytest.raises(ucjax.InputError, match="solve_batch cannot be traced"):
        jax.grad(lambda case: ucjax.solve_batch(case, scenarios).cost.sum())(case)
