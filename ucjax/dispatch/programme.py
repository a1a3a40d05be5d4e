"""Economic dispatch at a fixed commitment and fixed fleet modes, written as a convex programme.

It is D1 in docs/formulation.md. Any row may be broken at a penalty, which keeps the programme
solvable and shows where a commitment falls short.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS, Supply
from ucjax.model.network.folding import usable_plants
from ucjax.model.network.limit_rows import limit_rows_of
from ucjax.model.problem import Prices, Problem
from ucjax.model.settings import DispatchSettings
from ucjax.model.storage import Storage
from ucjax.numerics.arrays import previous, summed, up_to
from ucjax.numerics.loops import computed_once
from ucjax.subproblems.thermal import caps_by_position
from ucjax.subproblems.unit_dp import at_position

# Dearer than the balance's, so that a shortage shows on the grid and not as energy from nowhere.
ENERGY_PENALTY = 2.0


class Variables(NamedTuple):
    segments: Array  # [S, T, N] power above the minimum, in each cost segment
    reserve: Array  # [T, N]; [T, 0] without ramps, where all headroom is reserve
    flows: Array  # [2, T, F] charge, discharge
    energy: Array  # [T, F]
    energy_slack: Array  # [2, T, F] added, removed
    plants: Array  # [T, P]
    slack: Array  # [2, M] the coupling rows' shortfall and surplus, as far as they are allowed
    violation: Array  # [2, M] the same beyond that, at a penalty
    spill: Array | None = None  # [T, F]
    spare: Array | None = None  # [4, T, A] in the rows of `Backing`
    held: Array | None = None  # [Q, T, N + A] of the reserve products, by units and by the rest


class FlowLimits(NamedTuple):
    """The range of charge and discharge that the fleets' modes allow."""

    lower: Array  # [2, T, F]
    upper: Array  # [2, T, F]


# Rows [T, N] on p' plus reserve, on its rise over the last period's p', and on the fall in p'.
# Empty without ramps. Reserve includes the up products. With down products a fourth row keeps their
# sum under p'.
Limits = tuple[Array, ...]


class Terms(NamedTuple):
    cost: Variables
    curvature: Variables
    lower: Variables
    upper: Variables
    limit: Limits  # infinite where a row does not apply
    target: Prices  # of the equalities


def penalty_for(
    problem: Problem, on: Array, price_scale: Array, settings: DispatchSettings
) -> Array:
    """Per MW by which the balance is broken."""
    units, coupling = problem.units, problem.coupling
    marginal = jnp.abs(units.marginal) + 2 * units.quadratic * units.width
    dearest = (
        jnp.where((units.width > 0) & on.any(0), marginal, 0).max()
        + jnp.abs(problem.plants.cost).max()
        + jnp.abs(problem.storage.discharge_cost).max(initial=0)
        + coupling.rows.slack_price.max()
    )
    if problem.storage.charge_cost is not None:
        dearest += jnp.abs(problem.storage.charge_cost).max(initial=0)
    in_typical_prices, in_dearest_offers = settings.penalty
    penalty = in_typical_prices * price_scale + in_dearest_offers * dearest
    has_border = len(coupling.rows.target) > coupling.rows_by_period
    return settings.other_rows_penalty * penalty if has_border else penalty


def terms(problem: Problem, on: Array, flow_limits: FlowLimits, penalty: Array) -> Terms:
    units, storage, rows = problem.units, problem.storage, problem.coupling.rows
    backing = problem.backing
    cap, ceiling = (at_position(on, units.rules.on_t0, x) for x in caps_by_position(units))
    # An empty segment is never clipped: each one would take a share of the gradient at a cap of 0.
    is_whole = (cap >= units.span) | (units.width == 0)
    segments = jnp.where(is_whole, units.width * on, up_to(cap - units.begin, units.width))
    big_m, plants = _big_m(problem), problem.plants.maximum
    if problem.network is not None:
        plants = usable_plants(problem.network, plants, on, cap)
    upper = Variables(
        segments=segments,
        reserve=ceiling[:, :0] if units.ramps is None else 2 * ceiling,  # which never binds
        flows=flow_limits.upper,
        energy=storage.energy_maximum,
        energy_slack=jnp.full_like(flow_limits.upper, big_m),
        plants=plants,
        slack=jnp.where(rows.is_unlimited, big_m * rows.scale, rows.slack_limit),
        violation=jnp.where(rows.is_unlimited, 0, big_m * rows.scale),
        spill=storage.spillable,
        spare=None if backing is None else backing.most_spare,
        held=_most_held(problem, on, cap, ceiling),
    )
    zero: Variables = jax.tree.map(jnp.zeros_like, upper)
    least = zero.segments
    if units.rules.calendar is not None:  # otherwise the ramp rows imply the floor
        least = jnp.where(on & (units.floor >= units.begin), units.floor - units.begin, 0)
        least = jnp.where((least > segments) | (least >= units.width), segments, least)

    # What the commitment supplies while every variable is 0.
    headroom = ceiling if units.ramps is None else jnp.zeros_like(ceiling)
    idle = zero.energy
    committed = Supply(on * units.minimum, headroom, zero.plants, idle, idle, _totals(zero.held))
    charge_cost = 0 if storage.charge_cost is None else storage.charge_cost
    return Terms(
        cost=zero._replace(
            segments=zero.segments + units.marginal,
            flows=jnp.stack([zero.energy + charge_cost, zero.energy + storage.discharge_cost]),
            energy_slack=zero.energy_slack + ENERGY_PENALTY * penalty / storage.stored_per_charge,
            plants=problem.plants.cost,
            slack=rows.slack_price,
            violation=zero.violation + penalty * rows.penalty,
        ),
        curvature=zero._replace(segments=zero.segments + 2 * units.quadratic),
        lower=zero._replace(
            segments=least,
            flows=flow_limits.lower,
            energy=storage.energy_minimum,
            plants=problem.plants.minimum,
        ),
        upper=upper,
        limit=_limits(problem, on, cap, ceiling),
        target=Prices(
            rows.target - problem.coupling.activity(committed),
            None,
            -storage.inflow,
            backing and backing.target,
        ),
    )


def _most_held(problem: Problem, on: Array, cap: Array, ceiling: Array) -> Array | None:
    """[Q, T, N + A]. A unit holds nothing where its own limits leave it no room."""
    if (holding := problem.units.holding) is None:
        return None
    up = jnp.where(ceiling > holding.least, holding.up, 0)
    up = jnp.where(on, up, 0 if holding.offline is None else holding.offline)
    by_units = jnp.concatenate([up, jnp.where(on & (cap > holding.least), holding.down, 0)])
    if problem.backing is None:
        return by_units
    return jnp.concatenate([by_units, problem.backing.most_held], axis=2)


def _limits(problem: Problem, on: Array, cap: Array, ceiling: Array) -> Limits:
    """Starts and stops are in the caps already, and a limit that spans the whole range is idle."""
    units = problem.units
    if (ramps := units.ramps) is None:
        return ()
    running, is_first = on & previous(on, units.rules.on_t0), jnp.arange(len(on))[:, None] == 0
    lowest, highest = (jnp.where(is_first, x, 0) for x in (ramps.lowest_t0, ramps.highest_t0))
    holding, top = units.holding, ceiling
    if holding is not None and holding.offline is not None:
        # One product's own bound is enough, and a second row on it would split its price.
        is_shared = (holding.offline > 0).sum(0) > 1
        top = jnp.where(on, ceiling, jnp.where(is_shared, holding.offline.max(0), 0))
    limits = (
        jnp.where(top > 0, top, jnp.inf),
        jnp.where(running & (ramps.up < ceiling), ramps.up + highest, jnp.inf),
        jnp.where(running & (ramps.down < units.span), ramps.down - lowest, jnp.inf),
    )
    if holding is None or not len(holding.down):
        return limits
    may_hold = on & (cap > holding.least) & (holding.down > 0).any(0)
    return *limits, jnp.where(may_hold, -holding.least, jnp.inf)


def _big_m(problem: Problem) -> Array:
    """More MW than any slack can need in a period, since the method wants finite bounds."""
    storage, plants, rows = problem.storage, problem.renewables, problem.coupling.rows
    fleets = (
        jnp.abs(storage.inflow)
        + storage.energy_maximum
        + storage.charge_maximum
        + storage.discharge_maximum
    )
    assets = fleets.sum(1) + (jnp.abs(plants.minimum) + jnp.abs(plants.maximum)).sum(1)
    most = problem.units.size.sum() + assets.max() + jnp.abs(rows.target / rows.scale.clip(1)).max()
    if problem.network is not None:
        most += limit_rows_of(problem.coupling).most_excess(problem.network, rows)
    return lax.stop_gradient(2 * most + 1)


def above_minimum(segments: Array) -> Array:
    """Their sum, unrolled: XLA's CPU back end is slow to reduce a short axis."""
    first, *rest = segments
    return computed_once(sum(rest, start=first)) if rest else first


def inequalities(problem: Problem, x: Variables) -> Limits:
    if problem.units.ramps is None:
        return ()
    above = above_minimum(x.segments)
    before = _shifted(above)
    if (holding := problem.units.holding) is None or x.held is None:
        return above + x.reserve, above + x.reserve - before, before - above
    up, down = jnp.split(x.held[..., : above.shape[1]], [len(holding.up)])
    top = computed_once(above + x.reserve + summed(up))
    return top, top - before, before - above, *([summed(down) - above] if len(down) else [])


def equalities(problem: Problem, x: Variables) -> Prices:
    storage, (charge, discharge), above = problem.storage, x.flows, above_minimum(x.segments)
    reserve = -above if problem.units.ramps is None else x.reserve
    supply = Supply(above, reserve, x.plants, charge, discharge, _totals(x.held))
    activity, slack = problem.coupling.activity(supply), x.slack + x.violation
    intake = storage.intake(charge, discharge, x.spill)
    carried = _shifted(x.energy) if storage.retention is None else storage.carried(x.energy)
    backed = None
    if (backing := problem.backing) is not None:
        assert x.held is not None
        assert x.spare is not None
        available = backing.available(backing.side_by_side(x.plants, discharge - charge), x.energy)
        backed = available + backing.taken(x.held[..., above.shape[1] :]) - x.spare
    return Prices(
        rows=activity + slack[SHORTFALL] - slack[SURPLUS],
        ramps=None,
        stored=intake + x.energy_slack[0] - x.energy_slack[1] + carried - x.energy,
        backing=backed,
    )


def intake_terms(storage: Storage, inverse_hessian: Variables) -> tuple[Array, Array]:
    """[T, F] the Schur complement's entry for a fleet's intake, and minus that to its injection."""
    stored, drawn = storage.stored_per_charge, storage.drawn_per_discharge
    charge, discharge = inverse_hessian.flows
    own = stored**2 * charge + drawn**2 * discharge
    own += inverse_hessian.energy_slack.sum(0) + REGULARISATION
    own = own if inverse_hessian.spill is None else own + inverse_hessian.spill
    return own, stored * charge + drawn * discharge


def _totals(held: Array | None) -> Array | None:
    return None if held is None else held.sum(2).T


def _shifted(series: Array) -> Array:
    return lax.pad(series, jnp.zeros((), series.dtype), ((1, -1, 0), (0, 0, 0)))
