"""Parts of a stochastic commitment: the weights of a CVaR and of a sample, and the lanes."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plan_answers import tail_mean

from ucjax.stochastic import proposal
from ucjax.stochastic.crew import Traced
from ucjax.stochastic.risk import admissible_tail, tail_weights

COUNT = 6


def drawn(seed):
    """With ties, and scenarios of no probability."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 4, COUNT) + np.eye(COUNT)[0]
    level = rng.choice([0, 0.5, 0.75, 0.99])
    return rng, rng.integers(-2, 5, COUNT).astype(float), weights / weights.sum(), level


@pytest.mark.parametrize("seed", range(20))
def test_the_tail_gives_the_cvar_and_no_admissible_weights_give_more(seed):
    rng, costs, probabilities, level = drawn(seed)
    cvar = tail_mean(costs, probabilities, level)
    assert jax.jit(tail_weights)(costs, probabilities, level) @ costs == pytest.approx(cvar)
    tail = np.array(jax.jit(admissible_tail)(rng.normal(0.2, 0.3, COUNT), probabilities, level))
    assert tail.sum() == pytest.approx(1)
    assert ((tail >= 0) & (tail <= probabilities / (1 - level) + 1e-12)).all()
    assert tail @ costs <= cvar + 1e-9


def test_lanes_side_by_side_answer_each_row_once():
    rows = (np.arange(10.0).reshape(5, 2), np.zeros((5, 0)))
    sums, empty = Traced(lanes=3).each(lambda shared, row: (shared * row[0].sum(), row[1]), 2, rows)
    assert (sums.tolist(), empty.shape) == ([2, 10, 18, 26, 34], (5, 0))


def test_a_sample_of_scenarios_is_unbiased_and_has_those_that_fall_short():
    rng = np.random.default_rng(0)
    weights, is_valid = rng.dirichlet(np.full(12, 3)), np.arange(12) != 7
    prices = SimpleNamespace(rows=rng.uniform(0, 4, (12, 4)))
    references = SimpleNamespace(on=np.zeros((12, 2, 1)), prices=prices, is_valid=is_valid)
    sample = jax.jit(jax.vmap(lambda x: proposal._sample(references, jnp.array(weights), 1, 5, x)))
    rows, shares = map(np.array, sample(rng.uniform(size=(20_000, 12))))
    assert (rows == 7).any(1).mean() > 0.999
    mean = np.bincount(rows.ravel(), shares.ravel()) / len(rows)
    np.testing.assert_allclose(mean, weights, rtol=0.06)
