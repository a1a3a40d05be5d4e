"""Train a demand forecaster on the operating cost that it causes, beside squared error.

Units are committed a day ahead on the forecast, with no reserve, and then dispatched against the
true demand. The days are synthetic. The system is the ten-unit Kazarlis one.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

import ucjax

LOST_LOAD_PRICE = 300.0  # per MWh
TEMPERATURE = 1.0  # per MWh, beside prices of 16 to 28
ROUNDS = 2
MARGINS = (0.0, 0.01, 0.02, 0.03, 0.04, 0.06)


class Days(NamedTuple):
    features: Array  # [days, 4] 1, heat, weekend, and how unsettled the weather is
    demand: Array  # [days, T]


def make_days(case: ucjax.Case, count: int, seed: int) -> Days:
    """Unsettled weather leaves the mean alone and widens the error, which squared error ignores."""
    rng = np.random.default_rng(seed)
    heat, unsettled = rng.uniform(-1, 1, (2, count))
    weekend = rng.uniform(size=count) < 2 / 7
    usual = ucjax.sample_scenarios(case, count, seed=seed, demand_error=0.03).demand
    error = (np.asarray(usual) / case.demand - 1) * (1 + 0.8 * unsettled[:, None])
    level = 0.85 + 0.06 * heat - 0.08 * weekend
    features = jnp.stack([np.ones(count), heat, weekend, unsettled], axis=1)
    return Days(features, case.demand * level[:, None] * (1 + error))


def forecast(weights: Array, case: ucjax.Case, features: Array) -> Array:
    return case.demand * (features @ weights)


def commit(case: ucjax.Case, expected: Array) -> Array:
    return ucjax.solve(case.replace(demand=expected), rounds=ROUNDS).on


def operating_cost(case: ucjax.Case, on: Array, demand: Array) -> Array:
    result = ucjax.redispatch(case.replace(demand=demand), on)
    return result.cost + LOST_LOAD_PRICE * (result.unserved + result.surplus).sum()


def relaxed_operating_cost(case: ucjax.Case, on: Array, demand: Array) -> Array:
    """Nearly the same, by merit order, for units that may be partly on."""
    units = case.thermal
    slope = units.cost_slopes[:, 0] + units.cost_quadratic * (units.minimum + units.maximum)
    order = jnp.argsort(slope)
    room = (on * (units.maximum - units.minimum)[:, None])[order]
    needed = demand - units.minimum @ on
    lift = jnp.clip(needed - (jnp.cumsum(room, axis=0) - room), 0, room)
    starts = jax.nn.relu(jnp.diff(on, axis=1, prepend=units.on_t0[:, None]))
    fixed = (units.cost_constant + slope * units.minimum) @ on + units.startup_costs.mean(
        1
    ) @ starts
    return (fixed + slope[order] @ lift + LOST_LOAD_PRICE * jax.nn.relu(needed - room.sum(0))).sum()


def cost_loss(weights: Array, case: ucjax.Case, day: Days, on: Array) -> Array:
    """The value is that of the true commitment `on`; the gradient is that of its probabilities."""
    expected = forecast(weights, case, day.features)
    chance = ucjax.solve_smooth(case.replace(demand=expected), TEMPERATURE).on_probability
    return relaxed_operating_cost(case, on + chance - lax.stop_gradient(chance), day.demand)


def train(weights: Array, gradient: Callable[[Array], Array], steps: int, rate: float) -> Array:
    optimiser = optax.adam(optax.cosine_decay_schedule(rate, steps))
    state = optimiser.init(weights)
    for _ in range(steps):
        update, state = optimiser.update(gradient(weights), state)
        weights = weights + update
    return weights


def judge(weights: Array, case: ucjax.Case, days: Days) -> np.ndarray:
    """Each day's true operating cost."""
    commitments = (commit(case, forecast(weights, case, features)) for features in days.features)
    return np.array(
        [operating_cost(case, *day) for day in zip(commitments, days.demand, strict=True)]
    )


def run(
    train_days: int, test_days: int, steps: int, batch: int
) -> dict[str, tuple[np.ndarray, float]]:
    """For each model, the held-out days' costs and its root mean square error in MW."""
    case = ucjax.load("kazarlis10")
    case = case.replace(reserves=0 * case.reserves)
    training, held_out = make_days(case, train_days, 0), make_days(case, test_days, 1)

    def squared_error(weights: Array, days: Days) -> Array:
        return ((forecast(weights, case, days.features) - days.demand) ** 2).mean()

    slope = jax.jit(jax.grad(squared_error))
    plain = train(jnp.zeros((4, len(case.demand))), lambda w: slope(w, training), 1000, 0.05)
    # What an operator would do: add the margin that was cheapest on past days.
    padded = min((plain * (1 + x) for x in MARGINS), key=lambda w: judge(w, case, training).mean())

    rng, day_gradient = np.random.default_rng(0), jax.jit(jax.grad(cost_loss))

    def cost_gradient(weights: Array) -> Array:
        total = jnp.zeros_like(weights)
        for row in rng.integers(train_days, size=batch):
            day = Days(training.features[row], training.demand[row])
            on = commit(case, forecast(weights, case, day.features))
            total += day_gradient(weights, case, day, on)
        return total / batch

    models = {
        "squared error": plain,
        "squared error, with the best margin": padded,
        "operating cost": train(plain, cost_gradient, steps, 0.003),
    }
    return {
        name: (judge(weights, case, held_out), float(squared_error(weights, held_out)) ** 0.5)
        for name, weights in models.items()
    }


def table(results: dict[str, tuple[np.ndarray, float]]) -> str:
    lines = [
        "| Trained on | Error, MW | Cost per day | Against squared error | Against the margin |",
        "|---" * 5 + "|",
    ]
    baselines = [costs for costs, _ in results.values()][:2]
    for name, (costs, error) in results.items():
        changes = (costs - baseline for baseline in baselines)
        cells = " | ".join(
            f"{x.mean():+,.0f} ± {x.std(ddof=1) / len(x) ** 0.5:,.0f}" for x in changes
        )
        lines.append(f"| {name} | {error:.1f} | {costs.mean():,.0f} | {cells} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train-days", type=int, default=200)
    parser.add_argument("--test-days", type=int, default=300)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--batch", type=int, default=12)
    jax.config.update("jax_enable_x64", True)
    print(table(run(**vars(parser.parse_args()))))
