"""Seeded dispatches whose gradients are checked against finite differences, entry by entry."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from milp import Entry, Model, commitment_of
from mixed_cases import mixed_case
from network_cases import add_small_network
from random_cases import operator_case

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.model.solution import Redispatch
from ucjax.numerics.arrays import cast

UNITS, PERIODS = 4, 9
KINDS = ("cost", "output", "prices")
TOLERANCES = {
    "float64": {"cost": 0.001, "output": 0.01, "prices": 0.01},
    "float32": {"cost": 0.01, "output": 0.05, "prices": 0.05},
}
STEP = 1e-4  # relative to the size of a field's entries
# What the dispatch's own error does to a difference: as a share of the cost, in MW, and per MWh.
NOISE = {"cost": 2e-9, "output": 2e-5, "prices": 1e-5}
AGREEMENT = 0.002  # relative, between the slopes to either side
TIE_BREAK, TIE_JUMP = 1e-5, 0.02  # per MWh; and the MW that only a tied output moves for so little
TIE_BREAKS = 8
LEAST_JUMP = 1e-3  # MW or MWh by which a move is out of proportion to its cause
# Flags, numbers of things, and times that only say which commitments are allowed.
DISCRETE = ["bus", "time_", "on_t0", "must_run", "fixed_", "_only", "_first", "lags", "cyclic"]
DISCRETE += ["is_", "counts_toward", "products.thermal", "products.renewables", "products.fleets"]
COSTS = ("thermal.cost_slopes", "renewables.cost", "fleets.charge_cost", "fleets.discharge_cost")
# With a time axis in every case, so that a family shares one program.
SERIES = ("thermal.minimum", "thermal.maximum", "thermal.fixed_on", "thermal.fixed_off")


def one_bus(seed: int) -> Entry:
    """Ramps, two fleets, plants with costs, limits that vary in time, and priced shortfalls."""
    return operator_case(seed, UNITS, PERIODS, fleets=2)


def on_a_network(seed: int) -> Entry:
    """The same on five buses, with a link and a price on overloads."""
    case, rng = one_bus(seed), np.random.default_rng([seed, 5])
    add_small_network(rng, case)
    link = {"from_bus": "B1", "to_bus": "B3", "maximum": 10, "efficiency": 0.97, "cost": 0.5}
    case["links"] = {"X1": link}
    case["shortfall_prices"]["overload"] = round(float(rng.uniform(30, 500)))
    return case


def with_products(seed: int) -> Entry:
    """A day with reserve products, a carbon cap, and cyclic and lossy stores."""
    return mixed_case(seed, full=True, budget=True)


FAMILIES = {"one_bus": one_bus, "network": on_a_network, "products": with_products}


def field(tree: Any, path: str) -> Any:
    return functools.reduce(getattr, path.split("."), tree)


def with_field(tree: Any, path: str, value: Any) -> Any:
    head, _, rest = path.partition(".")
    return tree.replace(**{head: with_field(getattr(tree, head), rest, value) if rest else value})


def _leaves(case: ucjax.Case) -> list[tuple[str, np.ndarray]]:
    return [(jax.tree_util.keystr(keys)[1:], x) for keys, x in jax.tree.leaves_with_path(case)]


def committed(document: Entry) -> tuple[ucjax.Case, np.ndarray] | None:
    """The case, with costs for each period, and a commitment from HiGHS if there is one."""
    if (result := Model(document, tangents=3).solve(gap=0.02).result) is None:
        return None
    case = jax.tree.map(np.asarray, build_case(document))
    periods = np.zeros(len(case.demand))
    units, fleets = case.thermal.on_t0, case.fleets.energy_t0
    assets = (case.thermal.cost_knots, case.renewables.maximum[:, 0], fleets, fleets)
    for path, like in (*zip(COSTS, assets, strict=True), *((x, units) for x in SERIES)):
        values = np.zeros_like(like) if field(case, path) is None else field(case, path)
        case = with_field(case, path, values.reshape(*like.shape, -1) + periods)
    return case, np.array(list(commitment_of(result).values()))


def figures_of(found: Redispatch) -> dict[str, Any]:
    """A vector of each kind. Who holds reserve, and when water is spilled, is seldom unique."""
    outputs = [found.power, found.renewable_power, found.charge, found.discharge, found.link_flow]
    outputs += [found.unserved, found.surplus, found.reserve_shortfall, found.product_shortfall]
    outputs.append(found.energy if found.spill is None else None)
    numpy = jnp if isinstance(found.cost, jax.core.Tracer) else np
    return {
        kind: numpy.concatenate([numpy.ravel(x) for x in jax.tree.leaves(tree)])
        for kind, tree in zip(KINDS, (found.cost, outputs, found.prices), strict=True)
    }


class Difference(NamedTuple):
    """How the figures change over one step in one entry, on its lower side and on its upper."""

    path: str
    place: tuple[int, ...]
    step: float
    sides: dict[str, np.ndarray]  # each [2, figures]


class Trial:
    """A gradient of output or of prices is that of their sum with random signs."""

    def __init__(self, case: ucjax.Case, on: np.ndarray, seed: int) -> None:
        self.case, self.on, self._rng = case, on, np.random.default_rng([seed, 6])
        self.figures = self._figures_at(case)
        self.signs = {k: self._rng.choice([-1.0, 1], x.shape) for k, x in self.figures.items()}
        self.signs["cost"] = np.ones(1)
        self.signs["output"] *= ~self._is_tied()

    @property
    def is_possible(self) -> bool:
        return bool(np.isfinite(self.figures["cost"][0]))

    def gradients(self, dtype: str) -> tuple[bool, dict[str, ucjax.Case], np.ndarray]:
        """In reverse mode; between whether the commitment is possible, and its outputs."""

        def sums(case: ucjax.Case) -> tuple[Any, Any]:
            figures = figures_of(ucjax.redispatch(case, self.on))
            signed = [figures[kind] @ self.signs[kind].astype(dtype) for kind in KINDS]
            return jnp.stack(signed), figures["output"]

        values, backward, output = jax.vjp(sums, cast(self.case, dtype), has_aux=True)
        rows = (jax.device_get(backward(row)[0]) for row in np.eye(len(KINDS), dtype=dtype))
        return bool(np.isfinite(values[0])), dict(zip(KINDS, rows, strict=True)), np.array(output)

    def differences(self, slopes: ucjax.Case, share: float = 1) -> Iterator[Difference]:
        """One entry of that share of the fields: any, or in half of the draws one with a slope."""
        for path, values in _leaves(self.case):
            is_finite = np.isfinite(values)
            if not is_finite.any() or any(x in path.replace("buses", "") for x in DISCRETE):
                continue
            if share < 1 and self._rng.uniform() > share:
                continue
            has_slope = is_finite & (np.abs(field(slopes, path)) > 1e-3)
            drawn_from = has_slope if has_slope.any() and self._rng.uniform() < 0.5 else is_finite
            places = np.argwhere(drawn_from)
            place = tuple(places[self._rng.integers(len(places))].tolist())
            size = max(abs(values[place]), np.abs(values[is_finite]).mean()) or 10.0
            yield self.difference(path, place, STEP * size)

    def difference(self, path: str, place: tuple[int, ...], step: float) -> Difference:
        values = field(self.case, path)
        change = np.zeros_like(values)
        change[place] = step
        down, up = (
            self._figures_at(with_field(self.case, path, values + x)) for x in (-change, change)
        )
        sides = {k: np.stack([x - down[k], up[k] - x]) for k, x in self.figures.items()}
        return Difference(path, place, step, sides)

    def breaks_a_tie(self, difference: Difference) -> bool:
        """Whether tied outputs jump to both sides: half the step does not move them half as far."""
        path, place, step, sides = difference
        is_tied = self.signs["output"] == 0

        def is_far(moves: np.ndarray) -> bool:
            return bool((np.abs(moves * is_tied).max(1) > TIE_JUMP).all())

        return is_far(sides["output"]) and is_far(
            2 * self.difference(path, place, step / 2).sides["output"] - sides["output"]
        )

    def error(self, kind: str, slopes: ucjax.Case, difference: Difference) -> float | None:
        """Relative, beyond the noise. For the cost, from the range between its two slopes.

        None if there is no truth to compare with: the two sides disagree, or the cost jumps.
        """
        signs, noise = self.signs[kind], NOISE[kind]
        sides = difference.sides[kind] * np.abs(signs)
        predicted = field(slopes, difference.path)[difference.place] * difference.step
        if kind == "cost":
            noise *= abs(self.figures["cost"][0])
            nearest = np.clip(predicted, sides.min(), sides.max())
            miss, size = abs(predicted - nearest), abs(nearest)
        else:
            size = np.linalg.norm(sides.mean(0))
            is_smooth = np.linalg.norm(sides[0] - sides[1]) <= AGREEMENT * size + noise
            if not (is_smooth and np.isfinite(difference.sides["cost"]).all()):
                return None
            miss = abs(predicted - signs @ sides.mean(0))
        return float(np.nan_to_num(np.maximum(miss - noise, 0) / max(size, noise), nan=np.inf))

    def _figures_at(self, case: ucjax.Case) -> dict[str, np.ndarray]:
        return figures_of(jax.device_get(ucjax.redispatch(case, self.on)))

    def _is_tied(self) -> np.ndarray:
        """The outputs that are not unique, which no slope describes.

        For a tiny change in the costs they jump: far, or no further for twice the change.
        """
        rng, priced = np.random.default_rng(0), [x for x, _ in _leaves(self.case) if "price" in x]
        costs = {path: field(self.case, path) for path in (*COSTS, *priced)}

        def move(changes: dict[str, np.ndarray], times: float = 1) -> np.ndarray:
            case = self.case
            for path, change in changes.items():
                case = with_field(case, path, costs[path] + times * TIE_BREAK * change)
            return np.asarray(self._figures_at(case)["output"] - self.figures["output"])

        breaks = [
            {path: rng.normal(size=x.shape) for path, x in costs.items()} for _ in range(TIE_BREAKS)
        ]
        moves = [move(x) for x in breaks]
        is_tied: np.ndarray = np.abs(moves).max(0) > TIE_JUMP
        return is_tied | (np.abs(move(breaks[0], 2) - 2 * moves[0]) > LEAST_JUMP)
