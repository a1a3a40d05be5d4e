"""Train a network to predict multipliers from demand, and count the price steps that it saves.

The days are synthetic. The system is the ten-unit Kazarlis one.
"""

import argparse
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

import ucjax

Layers = list[tuple[Array, Array]]

WIDTH = 64
WINDOW = 4  # periods on either side that the network sees, since minimum times link them
TOLERANCES = (3e-3, 1e-3, 3e-4)  # under the cold start's final bound
TRAIN_DAYS, TEST_DAYS, STEPS = 400, 100, 1500


def make_days(case: ucjax.Case, count: int, seed: int) -> Array:
    level = np.random.default_rng(seed).uniform(0.8, 0.98, (count, 1))
    return jnp.asarray(level * np.asarray(ucjax.sample_scenarios(case, count, seed=seed).demand))


def climb(case: ucjax.Case, demand: Array, start: Array | None = None) -> ucjax.Solution:
    """`start` [2, T] holds the prices of energy and of reserve."""
    warm = None if start is None else ucjax.Multipliers(energy=start[0], reserve=start[1])
    day = case.replace(demand=demand, reserves=0.1 * demand)
    return ucjax.solve(day, multipliers=warm, rounds=0)


def features(days: Array) -> Array:
    """For each period [days, T, features]: the demand about it, and its place in the day."""
    periods = days.shape[1]
    near = np.clip(np.arange(periods)[:, None] + np.arange(-WINDOW, WINDOW + 1), 0, periods - 1)
    place = jnp.broadcast_to(jnp.eye(periods), (len(days), periods, periods))
    return jnp.concatenate([(days[:, near] - 1000) / 200, place], axis=-1)


def predict(layers: Layers, days: Array) -> Array:
    """Changes [days, 2, T] to the mean multipliers."""
    x = features(days)
    for weights, bias in layers[:-1]:
        x = jnp.tanh(x @ weights + bias)
    return (x @ layers[-1][0] + layers[-1][1]).swapaxes(1, 2)


def train(days: Array, targets: Array, steps: int) -> Layers:
    sizes = (features(days).shape[-1], WIDTH, WIDTH, 2)
    keys = jax.random.split(jax.random.key(0), len(sizes) - 1)
    layers = [
        (jax.random.normal(key, (inputs, outputs)) / inputs**0.5, jnp.zeros(outputs))
        for key, inputs, outputs in zip(keys, sizes, sizes[1:], strict=False)
    ]
    optimiser = optax.adamw(optax.cosine_decay_schedule(0.01, steps), weight_decay=0.1)

    def loss(layers: Layers) -> Array:
        mean: Array = optax.huber_loss(predict(layers, days), targets, delta=0.2).mean()
        return mean

    def step(_: int, state: tuple[Layers, optax.OptState]) -> tuple[Layers, optax.OptState]:
        update, memory = optimiser.update(jax.grad(loss)(state[0]), state[1], state[0])
        return optax.apply_updates(state[0], update), memory

    trained: Layers = lax.fori_loop(0, steps, step, (layers, optimiser.init(layers)))[0]
    return trained


def run(
    train_days: int = TRAIN_DAYS, test_days: int = TEST_DAYS, steps: int = STEPS
) -> dict[str, np.ndarray]:
    """For each start, the steps [days, tolerances] to the bound; infinite if never reached."""
    case = ucjax.load("kazarlis10")
    training, held_out = make_days(case, train_days, 0), make_days(case, test_days, 1)
    found = (climb(case, demand).multipliers for demand in training)
    targets = jnp.array([[x.energy, x.reserve] for x in found])
    mean = targets.mean(0)
    nearest = ((held_out[:, None] - training) ** 2).sum(-1).argmin(1)
    starts: dict[str, Sequence[Array | None]] = {
        "cold": test_days * [None],
        # A warm start also takes smaller steps; these two show how much is due to that alone.
        "the training days' mean": test_days * [mean],
        "the nearest training day": list(targets[nearest]),
        "the network": list(mean + predict(train(training, targets - mean, steps), held_out)),
    }
    climbs = {
        name: np.array(
            [climb(case, *day).history.dual_values for day in zip(held_out, start, strict=True)]
        )
        for name, start in starts.items()
    }
    goals = climbs["cold"].max(1)[:, None] * (1 - np.array(TOLERANCES))
    reached = {name: values[:, None] >= goals[..., None] for name, values in climbs.items()}
    return {name: np.where(x.any(-1), x.argmax(-1) + 1, np.inf) for name, x in reached.items()}


def table(results: dict[str, np.ndarray]) -> str:
    goals = " | ".join(f"Steps to within {tolerance:.2%}" for tolerance in TOLERANCES)
    lines = [
        f"| Start | {goals} | Days that never get there |",
        "|---" * (len(TOLERANCES) + 2) + "|",
    ]
    for name, steps in results.items():
        medians = " | ".join(f"{x:.0f}" for x in np.median(steps, axis=0))
        lines.append(f"| {name} | {medians} | {np.isinf(steps[:, -1]).sum()} of {len(steps)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train-days", type=int, default=TRAIN_DAYS)
    parser.add_argument("--test-days", type=int, default=TEST_DAYS)
    parser.add_argument("--steps", type=int, default=STEPS)
    jax.config.update("jax_enable_x64", True)
    print(table(run(**vars(parser.parse_args()))))
