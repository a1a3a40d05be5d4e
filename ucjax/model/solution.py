"""What a solve returns. Fields declare their axes, so that padding can be cropped from them."""

import dataclasses
from typing import Any, Generic, TypeVar

import jax
from jax import Array

from ucjax.model.fields import declare
from ucjax.model.outline import outline

Numbers = TypeVar("Numbers")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule(Generic[Numbers]):
    """What every asset does, in MW and MWh. Every kind of answer is one of these."""

    on: Numbers = declare("NT")  # bool
    power: Numbers = declare("NT")
    renewable_power: Numbers = declare("RT")
    charge: Numbers = declare("FT")
    discharge: Numbers = declare("FT")
    energy: Numbers = declare("FT")  # at the end of each period
    # 0 unless the case puts a price on them, or the commitment was given.
    unserved: Numbers = declare("T", default=None)
    surplus: Numbers = declare("T", default=None)
    reserve_shortfall: Numbers = declare("T", default=None)
    # None in a case without a network. Flows are positive from `from_bus`.
    line_flow: Numbers | None = declare("LT", default=None)
    link_flow: Numbers | None = declare("XT", default=None)
    bus_unserved: Numbers | None = declare("ZT", default=None)  # sums to `unserved`
    bus_surplus: Numbers | None = declare("ZT", default=None)  # sums to `surplus`
    spill: Numbers | None = declare("FT", default=None)  # of the inflow; None without one
    # What each asset holds of each reserve product, and what is missing. None without products, and
    # for a kind of asset that provides none.
    thermal_held: Numbers | None = declare("QNT", default=None)
    renewable_held: Numbers | None = declare("QRT", default=None)
    fleet_held: Numbers | None = declare("QFT", default=None)
    product_shortfall: Numbers | None = declare("QT", default=None)


def schedule_fields(schedule: Schedule[Any]) -> dict[str, Any]:
    return {field.name: getattr(schedule, field.name) for field in dataclasses.fields(Schedule)}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class SystemPrices:
    convex_hull: Array = declare("T")  # the balance multipliers that give the bound
    convex_hull_reserve: Array = declare("T")  # the reserve multipliers that go with them
    marginal: Array = declare("T")  # of energy in the final dispatch
    reserve: Array = declare("T")  # of reserve in the final dispatch


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class DispatchPrices:
    """The marginal prices at a given commitment. Each is None in a case without that feature."""

    marginal: Array = declare("T")  # of energy; on a network, the mean over buses by load
    reserve: Array = declare("T")
    buses: Array | None = declare("ZT", default=None)
    budgets: Array | None = declare("B", default=None)  # as in `BudgetUse`
    reserve_products: Array | None = declare("QT", default=None)  # as in `ProductPrices`


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class BudgetUse:
    """A price is the charge on one more unit of use. It is negative at a minimum."""

    used: Array = declare("B")
    price: Array = declare("B")  # in the final dispatch
    convex_hull_price: Array = declare("B")  # that gives the bound


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class ProductPrices:
    """What a MW of each reserve product earns per hour, with all that it counts toward."""

    price: Array = declare("QT")  # in the final dispatch
    convex_hull_price: Array = declare("QT")  # that gives the bound


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkPrices:
    """A price at every bus, and on the limits that were monitored. Numbers count from 0."""

    marginal: Array = declare("ZT")  # in the final dispatch
    convex_hull: Array = declare("ZT")  # that give the bound
    # Each limit is that of a line or of an interface; the other number is -1. In a spare row both
    # are. A line may have several rows: one for each direction and each lost line.
    line: Array  # [limits]
    interface: Array  # [limits]
    outage: Array  # [limits] the line that is lost, or -1
    limit_price: Array  # [limits, T] what one more MW of the limit saves per hour; 0 or more
    is_crowded: Array  # [] whether the search lacked room to monitor all that it should


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Multipliers:
    """The prices of the relaxed rows. In a warm start, those left out begin cold."""

    energy: Array | None = declare("T", default=None)
    reserve: Array | None = declare("T", default=None)
    ramp_up: Array | None = declare("NT", default=None)  # None in a case without ramps
    ramp_down: Array | None = declare("NT", default=None)  # likewise
    stored: Array | None = declare("FT", default=None)  # the value of a MWh in the batteries
    budgets: Array | None = declare("B", default=None)  # None in a case without budgets
    # None in a case without a network. The second tells the solver which limit each row prices.
    limits: Array | None = declare("GT", default=None)
    limit_codes: Array | None = None  # [G, 3]
    # None in a case without reserve products. Each is the price of that one requirement.
    reserve_products: Array | None = declare("QT", default=None)
    # Of the energy, and of the room, that back a fleet's reserve. None if no fleet provides any.
    backing_up: Array | None = declare("FT", default=None)
    backing_down: Array | None = declare("FT", default=None)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class History:
    dual_values: Array  # [steps] at each step of the ascent, in float32: a guide, not a proof
    costs: Array  # [at least `rounds`] the best valid cost after each round; infinity before one
    rounds: Array  # [] of the schedule search that ran; later costs repeat the last


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Proof:
    """What `ucjax.prove` did. All are whole numbers."""

    ended: Any  # a `ProofEnd`
    nodes: Any  # of the branching
    discarded: Any  # bounds and claims of infeasibility that the evidence refuted
    rejected: Any  # schedules that failed our dispatch or the validator


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Solution(Schedule[Array]):
    """Without a valid schedule, `cost` and `gap` are infinite and the arrays hold the nearest miss.

    `ucjax.solve` says which fields carry gradients.
    """

    status: Array  # [] a `Status`
    cost: Array  # []
    lower_bound: Array  # [] infinite if the case is infeasible
    gap: Array  # [] (cost - lower_bound) / |lower_bound|
    violation: Array  # [T] MW and MWh by which rules are broken; 0 in a valid schedule
    prices: SystemPrices
    history: History
    multipliers: Multipliers = Multipliers()  # that give `dual_bound`
    budgets: BudgetUse | None = None  # None in a case without budgets
    network: NetworkPrices | None = None  # None in a case without one
    reserve_products: ProductPrices | None = None  # None in a case without any
    # Until a proof has run, the next two are `lower_bound` and `cost`. None stands for that too.
    dual_bound: Array | None = None  # [] the Lagrangian bound, at the convex-hull prices
    search_cost: Array | None = None  # [] that the search reached alone
    proof: Proof | None = None

    def __repr__(self) -> str:
        return outline(self, "status", "cost", "lower_bound", "gap")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Redispatch(Schedule[Array]):
    """The best use of a given commitment. All its floats carry gradients."""

    is_possible: Array  # [] whether every unit, fleet and budget keeps its own rules
    cost: Array  # [] with only the shortfalls that the case prices. Infinite if not possible
    is_crowded: Array | None = None  # [] as in `NetworkPrices`; None without a network
    penalised_cost: Array = declare("", default=None)  # with a penalty on the other shortfalls
    # Where it falls short and the case has no price for that, they hold the solver's own penalty.
    prices: DispatchPrices | None = None

    def __repr__(self) -> str:
        return outline(self, "is_possible", "cost", "penalised_cost")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Recourse(Schedule[Array]):
    """What is done in each scenario under a plan. Every array has a first axis for those."""

    cost: Array  # [scenarios] infinite where the schedule is not valid
    violation: Array = declare("T")  # as in `Solution`
    price: Array = declare("T")  # of energy, in that scenario's dispatch
    is_infeasible: Array  # [scenarios] proven to have no schedule under any plan


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """One commitment for many scenarios. Its floats carry gradients, at that commitment.

    Unless every scenario has a valid schedule, the costs and `gap` are infinite.
    """

    status: Array  # [] a `Status`
    on: Array = declare("NT")  # bool. A quick-start unit's row is only a typical one
    cost: Array  # [] expected
    cvar: Array  # [] the expected cost in the dearest scenarios, beyond `cvar_level`
    objective: Array  # [] (1 - cvar_weight) x cost + cvar_weight x cvar
    lower_bound: Array  # [] on the objective of any plan
    gap: Array  # [] (objective - lower_bound) / |lower_bound|
    rounds: Array  # [] of the search
    probabilities: Array  # [scenarios] that sum to 1
    scenarios: Recourse
    is_crowded: Array | None = None  # [] as in `NetworkPrices`; None without a network

    def __repr__(self) -> str:
        return outline(self, "status", "cost", "lower_bound", "gap")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class SmoothSolution:
    """The optimum of the smoothed relaxation: a random schedule that keeps every row on average.

    The amounts are means, in the units of a `Schedule`. Neither `cost` nor `value` is a bound.
    """

    is_converged: Array  # [] if not, the other fields mean little, and their derivatives are NaN
    residual: Array  # [] MW by which the worst priced row is missed. It carries no gradient
    cost: Array  # [] expected
    value: Array  # [] of the smoothed dual: the cost, less the temperature times the entropy
    on_probability: Array  # [N, T]
    power: Array  # [N, T]
    renewable_power: Array  # [R, T]
    charge: Array  # [F, T]
    discharge: Array  # [F, T]
    energy: Array  # [F, T]
    spill: Array | None  # [F, T]; None without an inflow
    unserved: Array  # [T]
    surplus: Array  # [T]
    reserve_shortfall: Array  # [T]
    budget_use: Array | None  # [B]; None without budgets
    multipliers: Multipliers

    def __repr__(self) -> str:
        return outline(self, "is_converged", "cost", "value")
