"""The dual function: every row that joins assets or periods has a price (docs/formulation.md, L1).

It is the paper's equations 4 and 5.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.coupling.rows import SHORTFALL, SURPLUS, Supply
from ucjax.model.network.limit_rows import within_overload_price
from ucjax.model.problem import Prices, Problem
from ucjax.model.providers import Backing
from ucjax.numerics.arrays import by_envelope, rounding_error
from ucjax.numerics.loops import computed_once
from ucjax.subproblems import plants, storage, thermal, unit_dp
from ucjax.subproblems.backing import Bids, bids_of


class Relaxed(NamedTuple):
    """The solution of all subproblems at some prices."""

    value: Array  # [] the dual value
    rounding: Array  # [] what rounding may have added to it
    on: Array  # [T, N]
    subgradient: Prices  # what each priced row lacks (L3)
    supply: Supply


class _Rest(NamedTuple):
    """The solution of every subproblem but the units'."""

    flows: storage.Flows
    plants: Array  # [T, P]
    slack: Array  # [2, M]
    terms: Array  # [terms, T] their part of the dual value
    bids: Bids | None


def admissible(problem: Problem, prices: Prices) -> Prices:
    """The nearest prices within their boxes."""
    ramps = prices.ramps
    if ramps is not None:
        # The first period's ramp limits are plain bounds, and need no price.
        is_later = jnp.arange(len(ramps[0]))[:, None] > 0
        up, down = (jnp.where(is_later, jnp.maximum(price, 0), 0) for price in ramps)
        ramps = (up, down)
    coupling, network, monitored = problem.coupling, problem.network, problem.monitored
    rows = jnp.clip(prices.rows, *coupling.rows.price_box())
    if network is not None and monitored is not None:
        rows = coupling.with_limits(
            rows, within_overload_price(network, monitored, coupling.limits(rows))
        )
    backing = None if prices.backing is None else jnp.maximum(prices.backing, 0)
    return Prices(rows, ramps, prices.stored, backing)


def for_the_dual(problem: Problem, prices: Prices) -> Prices:
    """From a dispatch's prices."""
    if problem.backing is None or prices.backing is None:
        return prices
    return prices._replace(backing=problem.backing.of_stores(prices.backing))


def solve_subproblems(problem: Problem, prices: Prices, bias: Array | float = 0.0) -> Relaxed:
    """What every asset does at admissible prices. `bias` [T, N] adds to the cost of being on."""
    units, earned = problem.units, problem.local_prices(prices.rows)
    periods = thermal.priced_periods(units, earned, prices.ramps)
    unit_costs, on = unit_dp.best_schedule(
        units.rules, unit_dp.ByPosition(*(cost + bias for cost in periods.net_cost))
    )
    return relaxed_at(problem, prices, earned, periods, on, unit_costs)


def relaxed_at(
    problem: Problem,
    prices: Prices,
    earned: Supply,
    periods: thermal.PricedPeriods,
    on: Array,
    unit_costs: Array,
) -> Relaxed:
    """Once the units have chosen `on`, at these net costs [N]. `earned` are the local prices."""
    units, coupling = problem.units, problem.coupling
    above = unit_dp.at_position(on, units.rules.on_t0, periods.above)
    reserve = unit_dp.at_position(on, units.rules.on_t0, periods.reserve)
    rest = _solve_the_rest(problem, prices, earned, periods)

    power = computed_once(on * units.minimum + above)  # a sum over a formula is slow
    supply = Supply(power, reserve, rest.plants, *rest.flows[:2])
    unbacked = None
    if periods.ladders is not None:
        held, for_products = periods.ladders.held(on, above, reserve)
        assert periods.offers_reserve is not None
        reserve = jnp.where(periods.offers_reserve, reserve, for_products)
        if problem.backing is not None:
            by_others, unbacked = _held_by_the_rest(problem.backing, rest)
            held += by_others
        supply = supply._replace(reserve=reserve - for_products, held=held)
    covered = coupling.activity(supply) + rest.slack[SHORTFALL] - rest.slack[SURPLUS]
    subgradient = Prices(
        rows=coupling.rows.target - covered,
        ramps=None if units.ramps is None else thermal.ramp_excess(units, on, above, reserve),
        stored=storage.missing_energy(problem.storage, rest.flows),
        backing=unbacked,
    )
    value = unit_costs.sum() + rest.terms.sum()
    size = jnp.abs(unit_costs).sum() + jnp.abs(rest.terms).sum()
    return Relaxed(value, rounding_error(size), on, subgradient, supply)


def proven_bound(problem: Problem, prices: Prices) -> Array:
    """The dual value at admissible prices, less what rounding may have added to it."""
    relaxed = solve_subproblems(*lax.stop_gradient((problem, prices)))
    return differentiable_bound(problem, prices, relaxed.value - relaxed.rounding, relaxed.on)


def differentiable_bound(problem: Problem, prices: Prices, bound: Array, on: Array) -> Array:
    """`bound`, with the slope of the dual value at these prices, where the units chose `on`."""
    return by_envelope(_value_at, bound, problem, (prices, on))


def value_by_period(problem: Problem, prices: Prices, on: Array) -> Array:
    """The Lagrangian at a commitment, booked to the periods [T] in which it arises."""
    units, earned = problem.units, problem.local_prices(prices.rows)
    periods = thermal.priced_periods(units, earned, prices.ramps)
    by_unit = unit_dp.at_position(on, units.rules.on_t0, periods.net_cost)
    by_unit += unit_dp.switching_costs(units.rules, on)
    return by_unit.sum(1) + _solve_the_rest(problem, prices, earned, periods).terms.sum(0)


def _value_at(problem: Problem, point: tuple[Prices, Array]) -> Array:
    return value_by_period(problem, *point).sum()


def _held_by_the_rest(backing: Backing, rest: _Rest) -> tuple[Array, Array]:
    """[T, Q] by plants and fleets; and [2, T, F] what the fleets' energy rows then lack."""
    assert rest.bids is not None
    injection = backing.side_by_side(rest.plants, rest.flows.discharge - rest.flows.charge)
    held = rest.bids.held(backing, injection)
    lacking = backing.target - backing.available(injection, rest.flows.energy) - backing.taken(held)
    return held.sum(2).T, backing.of_stores(lacking)


def _solve_the_rest(
    problem: Problem, prices: Prices, earned: Supply, periods: thermal.PricedPeriods
) -> _Rest:
    coupling, bids, rent = problem.coupling, None, None
    if (backing := problem.backing) is not None:
        assert earned.held is not None
        assert prices.backing is not None
        bids = computed_once(bids_of(backing, earned.held, prices.backing))
        earned, rent = bids.with_rents(backing, earned)
    flows, fleet_costs = storage.best_flows(problem.storage, earned, prices.stored, rent)
    output, plant_costs = plants.best_output(problem.plants, earned.plants)
    slack, slack_costs = plants.best_slack(coupling.rows, prices.rows)
    terms = [
        fleet_costs.sum(1),
        plant_costs.sum(1),
        coupling.by_period(slack_costs[SHORTFALL] + slack_costs[SURPLUS]),
        coupling.by_period(prices.rows * coupling.rows.target),
    ]
    if backing is not None and bids is not None:
        terms.append(bids.constant(backing))
    if periods.ladders is not None and periods.ladders.offline_value is not None:
        terms.append(-periods.ladders.offline_value.sum(1))  # a running unit's cost gives it back
    return _Rest(flows, output, slack, jnp.stack(terms), bids)
