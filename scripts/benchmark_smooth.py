"""Check the slopes of the smooth form against finite differences, entry by entry."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from random_cases import operator_case

import ucjax

TEMPERATURE = 1.0
STEP = 1e-5  # of an entry, or of 1 if that is more
SIDES = np.array([-1, 1])
TOLERANCE = 0.01
# Of a result, per unit of an entry's own size. A smaller slope is lost in the differences' noise.
FLOOR = 1e-6
# Flags and counts of periods, in which nothing is continuous.
STEPWISE = ("time_", "_lags", "must_run", "on_t0", "fixed_", "running_only", "free_at", "cyclic")
MEANS = ("on_probability", "power", "renewable_power", "charge", "discharge", "energy", "spill")


class Check(NamedTuple):
    """Each array has the expected cost, the value, and a random sum of the means and prices."""

    entry: str
    slope: np.ndarray
    left: np.ndarray
    right: np.ndarray
    floor: np.ndarray
    jumps: bool = False  # as where a minimum passes a start-up limit. No slope is right there

    @property
    def leeway(self) -> np.ndarray:
        return TOLERANCE * np.abs(self.slope) + self.floor

    @property
    def is_smooth(self) -> bool:
        return bool((np.abs(self.left - self.right) <= self.leeway).all())

    @property
    def is_right(self) -> bool:
        """Whether the slope lies between the two one-sided ones, if there are any."""
        if self.jumps:
            return True
        low, high = np.minimum(self.left, self.right), np.maximum(self.left, self.right)
        return bool(((low - self.leeway <= self.slope) & (self.slope <= high + self.leeway)).all())


def whole_model(seed: int) -> dict[str, Any]:
    """Ramps, outages, a fleet, a lossy reservoir, priced plants and shortfalls, and a budget."""
    case = operator_case(seed, 3, 6, fleets=1)
    size, hours = 0.05 * max(case["demand"]), case["period_minutes"] / 60
    case["ev_fleets"] |= {
        "reservoir": {
            "charge_maximum": 0.7 * size,
            "discharge_maximum": size,
            "energy_maximum": 3 * size,
            "energy_t0": size,
            "inflow": 0.2 * size,
            "standing_loss": 0.01,
            "charge_cost": 0.5,
        }
    }
    rates = dict(zip(case["thermal_generators"], (1.0, 0.7, 0.4), strict=True))
    cap = 0.75 * hours * sum(case["demand"])
    return case | {"budgets": {"co2": {"per_mwh": rates, "maximum": cap}}}


@jax.jit
def summary(found: ucjax.SmoothSolution) -> Array:
    rng = np.random.default_rng(0)
    parts: list[Any] = [
        *(getattr(found, name) for name in MEANS),
        found.unserved,
        found.multipliers.energy,
    ]
    mixed = sum((rng.normal(size=x.shape) * x).sum() for x in parts)
    return jnp.stack([found.cost, found.value, mixed])


def checks(
    function: Callable[[Any], Array], inputs: Any, per_field: int | None = None
) -> Iterator[Check]:
    """Of every finite entry of a pytree, or of a few of each field."""
    rng, here = np.random.default_rng(0), np.asarray(function(inputs))
    fields, tree = jax.tree.flatten_with_path(jax.tree.map(np.asarray, inputs))
    leaves, slopes = [x for _, x in fields], jax.tree.leaves(jax.jacrev(function)(inputs))

    def moved(number: int, place: tuple[int, ...], step: float) -> np.ndarray:
        leaf = leaves[number].copy()
        leaf[place] += step
        return np.asarray(
            function(jax.tree.unflatten(tree, [*leaves[:number], leaf, *leaves[number + 1 :]]))
        )

    for number, (path, leaf) in enumerate(fields):
        if any(word in (name := jax.tree_util.keystr(path)) for word in STEPWISE):
            continue
        for found in rng.permutation(np.argwhere(np.isfinite(leaf)))[:per_field]:
            place = tuple(found.tolist())
            size = max(abs(leaf[place]), 1)
            left, right = ((moved(number, place, h) - here) / h for h in STEP * size * SIDES)
            slope = np.asarray(slopes[number])[(..., *place)]
            check = Check(f"{name}{list(place)}", slope, left, right, FLOOR * np.abs(here) / size)
            if not check.is_right:  # across a jump, twice the step gives half the slope
                far = [(moved(number, place, h) - here) / h for h in 2 * STEP * size * SIDES]
                halves = np.isclose(2 * np.array(far), [left, right], rtol=0.2, atol=0).all(1)
                check = check._replace(jumps=bool(halves.any()))
            yield check


def smooth_checks(case: ucjax.Case, per_field: int | None = None) -> list[Check]:
    # From the top itself, a step this small would pass as converged, and no price would move.
    warm = ucjax.solve_smooth(case, 1.1 * TEMPERATURE, multipliers=ucjax.Multipliers()).multipliers

    def function(inputs: tuple[ucjax.Case, Array]) -> Array:
        return summary(ucjax.solve_smooth(*inputs, multipliers=warm))

    return list(checks(function, (case, np.float64(TEMPERATURE)), per_field))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2)
    jax.config.update("jax_enable_x64", True)
    for seed in range(parser.parse_args().cases):
        done = smooth_checks(ucjax.load(whole_model(seed)))
        wrong = [x for x in done if not x.is_right]
        smooth = sum(x.is_smooth for x in done)
        jumps = sum(x.jumps for x in done)
        print(
            f"seed {seed}: {len(done)} entries, {smooth} smooth, {jumps} jumps, {len(wrong)} wrong"
        )
        for check in wrong:
            print(" ", check.entry, check.slope, check.left, check.right)
