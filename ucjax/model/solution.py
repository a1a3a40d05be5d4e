"""What a solve returns."""

import dataclasses

import jax
from jax import Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class SystemPrices:
    convex_hull: Array  # [T] the balance multipliers that give the bound
    convex_hull_reserve: Array  # [T] the reserve multipliers that go with them
    marginal: Array  # [T] of energy in the final dispatch
    reserve: Array  # [T] of reserve in the final dispatch


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Multipliers:
    """The prices of the relaxed rows. In a warm start, those left out begin cold."""

    energy: Array | None = None  # [T]
    reserve: Array | None = None  # [T]
    ramp_up: Array | None = None  # [N, T]; None in a case without ramps
    ramp_down: Array | None = None  # [N, T]; likewise
    stored: Array | None = None  # [F, T] the value of a MWh in the batteries


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class History:
    dual_values: Array  # [steps] at each step of the ascent, in float32: a guide, not a proof
    costs: Array  # [at least `rounds`] the best valid cost after each round; infinity before one
    rounds: Array  # [] of the schedule search that ran; later costs repeat the last


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Solution:
    """Without a valid schedule, `cost` and `gap` are infinite and the arrays hold the nearest miss.

    `cost`, `lower_bound`, `gap` and the powers and energies carry gradients, at a fixed commitment.
    """

    status: Array  # [] a `Status`
    cost: Array  # []
    lower_bound: Array  # [] infinite if the case is infeasible
    gap: Array  # [] (cost - lower_bound) / |lower_bound|
    on: Array  # [N, T] bool
    power: Array  # [N, T]
    renewable_power: Array  # [R, T]
    charge: Array  # [F, T]
    discharge: Array  # [F, T]
    energy: Array  # [F, T] at the end of each period
    violation: Array  # [T] MW and MWh by which rules are broken; 0 in a valid schedule
    prices: SystemPrices
    history: History
    multipliers: Multipliers = Multipliers()  # that give the bound
    # [T] MW; 0 unless the case puts a price on them
    unserved: Array | None = None
    surplus: Array | None = None
    reserve_shortfall: Array | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Redispatch:
    """The best use of a given commitment. All its floats carry gradients."""

    is_possible: Array  # [] whether every unit and fleet keeps its own rules
    cost: Array  # [] with only the shortfalls that the case prices. Infinite if not possible
    unserved: Array  # [T] MW of load
    surplus: Array  # [T] MW that nothing can absorb
    reserve_shortfall: Array  # [T] MW
    on: Array  # [N, T] bool
    power: Array  # [N, T]
    renewable_power: Array  # [R, T]
    charge: Array  # [F, T]
    discharge: Array  # [F, T]
    energy: Array  # [F, T]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class SmoothSolution:
    """The optimum of the smoothed relaxation. It is no schedule, and its value is no bound."""

    value: Array  # []
    on_probability: Array  # [N, T]
    multipliers: Multipliers
    residual: Array  # [] MW by which the worst priced row is missed; near 0 once converged
