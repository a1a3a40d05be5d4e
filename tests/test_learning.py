"""Warm starts, and a short run of the example that predicts them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import train_multipliers
from helpers import FULL, approx
from quick_compile import optimising
from random_cases import random_case

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.results.document import result_document

DOCUMENT = random_case(1, **FULL)


@pytest.fixture(scope="module")
def case():
    return build_case(DOCUMENT)


@pytest.fixture(scope="module")
def cold(case):
    with optimising():
        return ucjax.solve(case)


@pytest.mark.usefixtures("optimised")
def test_a_warm_start_begins_where_the_last_solve_ended(case, cold):
    warm = ucjax.solve(case, multipliers=cold.multipliers, on=cold.on, rounds=1)
    assert warm.history.dual_values[0] == approx(cold.lower_bound, rel=1e-5)
    assert len(warm.history.dual_values) < len(cold.history.dual_values)
    np.testing.assert_array_equal(warm.on, cold.on)
    assert warm.cost == approx(cold.cost, rel=1e-4)


@pytest.mark.parametrize("pattern", [np.zeros((5, 9)), np.tile(np.arange(9) % 2, (5, 1))])
@pytest.mark.usefixtures("optimised")
def test_a_bad_warm_start_still_gives_a_valid_schedule_and_a_true_bound(case, cold, pattern):
    negated = vars(jax.tree.map(np.negative, cold.multipliers))
    nonsense = ucjax.Multipliers(**negated | {"energy": np.nan * cold.multipliers.energy})
    warm = ucjax.solve(case, multipliers=nonsense, on=pattern)
    assert result_document(DOCUMENT, warm, {})["cost"] <= 1.003 * cold.cost
    assert warm.lower_bound <= cold.cost


def test_a_warm_start_of_the_wrong_shape_is_refused(case):
    with pytest.raises(ucjax.InputError, match=r"on has the shape \(9, 5\); expected \(5, 9\)"):
        ucjax.solve(case, on=np.ones((9, 5)))
    with pytest.raises(ucjax.InputError, match=r"multipliers.energy has the shape \(3,\)"):
        ucjax.solve(case, multipliers=ucjax.Multipliers(energy=jnp.ones(3)))


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_predicted_multipliers_save_steps():
    results = train_multipliers.run(train_days=40, test_days=9, steps=200)
    steps = {name: np.median(counts[:, 1]) for name, counts in results.items()}
    assert steps["the network"] < min(steps["cold"], steps["the training days' mean"])
    assert f"| {steps['cold']:.0f} |" in train_multipliers.table(results)
