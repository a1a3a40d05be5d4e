"""Train a demand forecaster on its regret, beside squared error and a tuned margin.

Units are committed a day ahead on the forecast, with no reserve, and then dispatched against the
true demand. The wind is known. The system has ramps, an EV fleet and a battery.
"""

import argparse
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike
from synthetic_days import SYSTEM, Days, make_days, mean_and_error, with_battery

import ucjax

BATTERY_MW = 50.0
ROUNDS = 2
MARGINS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06)
LEARNING_RATE = 0.01
TRAIN_DAYS, TEST_DAYS = 96, 200
EPOCHS, BATCH = 3, 8

Forecaster = Callable[[np.ndarray], ArrayLike]  # from a day's features to its demand [T]


def least_squares(days: Days) -> np.ndarray:
    """Weights [features, T]."""
    return np.linalg.lstsq(days.features, days.demand)[0]


def corrected(weights: np.ndarray, correction: Array, features: np.ndarray) -> Array:
    """With a margin that is linear in the features, and in how high the hour's demand is."""
    usual = weights[0]
    level, tilt = features @ correction
    return (features @ weights) * (1 + level + tilt * (usual - usual.mean()) / np.ptp(usual))


def train_on_regret(
    case: ucjax.Case,
    weights: np.ndarray,
    days: Days,
    epochs: int,
    batch: int,
    temperature: float | None,
) -> Array:
    """The correction [features, 2], from none at all."""

    def loss(correction: Array, day: Days) -> Array:
        actual = day.of(case)
        forecast = actual.replace(demand=corrected(weights, correction, day.features))
        return ucjax.regret(forecast, actual, temperature, rounds=ROUNDS)

    rng, each = np.random.default_rng(0), days.each()
    order = np.concatenate([rng.permutation(len(each)) for _ in range(epochs)])
    batches = np.array_split(order, max(len(order) // batch, 1))
    optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, len(batches)), b1=0.8)
    correction = jnp.zeros((len(weights), 2))
    state = optimiser.init(correction)
    for rows in batches:
        slopes = jnp.stack([jax.grad(loss)(correction, each[row]) for row in rows])
        update, state = optimiser.update(slopes.mean(0), state)
        correction += update
    return correction


def operating_costs(case: ucjax.Case, forecaster: Forecaster, days: Days) -> np.ndarray:
    def cost(day: Days) -> Array:
        actual = day.of(case)
        on = ucjax.solve(actual.replace(demand=forecaster(day.features)), rounds=ROUNDS).on
        return ucjax.redispatch(actual, on).cost

    return np.array([cost(day) for day in days.each()])


def run(
    case: ucjax.Case,
    train_days: int = TRAIN_DAYS,
    test_days: int = TEST_DAYS,
    epochs: int = EPOCHS,
    batch: int = BATCH,
    temperature: float | None = None,
) -> dict[str, tuple[np.ndarray, float]]:
    """For each model, the held-out days' costs and its root mean square error in MW."""
    training, held_out = make_days(case, train_days, 0), make_days(case, test_days, 1)
    weights = least_squares(training)

    def with_margin(margin: float) -> Forecaster:
        return lambda features: (1 + margin) * features @ weights

    # What an operator would do: add the margin that was cheapest on past days.
    best = min(MARGINS, key=lambda x: operating_costs(case, with_margin(x), training).mean())
    correction = train_on_regret(case, weights, training, epochs, batch, temperature)
    models: dict[str, Forecaster] = {
        "squared error": with_margin(0),
        f"squared error, with the best margin ({best:.0%})": with_margin(best),
        "regret": lambda features: corrected(weights, correction, features),
    }

    def error(model: Forecaster) -> float:
        errors = np.array([model(x) for x in held_out.features]) - held_out.demand
        return float((errors**2).mean() ** 0.5)

    return {name: (operating_costs(case, x, held_out), error(x)) for name, x in models.items()}


def table(results: dict[str, tuple[np.ndarray, float]]) -> str:
    lines = [
        "| Trained on | Error, MW | Cost per day | Against squared error | Against the margin |",
        "|---" * 5 + "|",
    ]
    baselines = [costs for costs, _ in results.values()][:2]
    for name, (costs, error) in results.items():
        cells = " | ".join(mean_and_error(costs - baseline) for baseline in baselines)
        lines.append(f"| {name} | {error:.1f} | {costs.mean():,.0f} | {cells} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train-days", type=int, default=TRAIN_DAYS)
    parser.add_argument("--test-days", type=int, default=TEST_DAYS)
    parser.add_argument("--epochs", type=int, default=EPOCHS)
    parser.add_argument("--batch", type=int, default=BATCH)
    parser.add_argument("--temperature", type=float, help="per MWh; by default that of regret")
    jax.config.update("jax_enable_x64", True)
    system = with_battery(ucjax.load(SYSTEM), BATTERY_MW)
    print(table(run(system, **vars(parser.parse_args()))))
