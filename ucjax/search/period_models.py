"""Units and fleets as they act in a single period, near a reference dispatch.

Holding them close to the reference understates what a new dispatch could do, and letting them go
overstates it. The search draws the freedom at random, and the exact dispatch settles the matter.
A reference that falls short gets no freedom, and its stored energy no price, which would only be
the penalty's.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch
from ucjax.dispatch.programme import above_minimum
from ucjax.model.coupling.rows import Supply
from ucjax.model.problem import Problem
from ucjax.model.units import Units
from ucjax.numerics.arrays import following, previous
from ucjax.subproblems.holding import Ladders, ladders_of
from ucjax.subproblems.storage import net_costs
from ucjax.subproblems.thermal import economic_output, hourly_cost, output_under, outputs_by_rung


class ReservePay(NamedTuple):
    plain: Array  # [T, N]
    ladders: Ladders  # of the products


class UnitModels(NamedTuple):
    """`above` and the limits are on the power above the minimum."""

    units: Units
    floor: Array  # [T, N]
    ceiling: Array  # [T, N] with reserve
    above: Array  # [T, N] in the reference, or as guessed where a unit is off
    ramp_adder: Array  # [T, N] what a MW is worth to the next period's ramps
    most: Array | None = None  # [T, N] without reserve, where a folded line caps that
    reserves: ReservePay | None = None  # None without reserve products

    def at_price(self, price: Array, cap: Array, ceiling: Array) -> tuple[Array, Array]:
        """Output and profit of units that are on, under the caps of a start or a stop."""
        if self.reserves is None:
            wanted = economic_output(self.units, price + self.ramp_adder)
        else:
            net = price + self.ramp_adder - self.reserves.plain
            by_rung = outputs_by_rung(self.units, self.reserves.ladders, net)
            wanted = output_under(
                self.reserves.ladders, by_rung, jnp.minimum(self.ceiling, ceiling)
            )
        above = jnp.minimum(jnp.clip(wanted, self.floor, self.ceiling), cap)
        output = self.units.minimum + above
        return output, price * output - self.net_cost(above, cap, ceiling)

    def net_cost(self, above: Array, cap: Array, ceiling: Array) -> Array:
        """What the cap itself does to the next period is in that period's cap, and not priced."""
        change = above - jnp.minimum(self.above, cap)
        cost = hourly_cost(self.units, above) - self.ramp_adder * change
        if self.reserves is None:
            return cost
        ceiling = jnp.maximum(jnp.minimum(self.ceiling, ceiling), above)
        return (
            cost
            - self.reserves.plain * (ceiling - above)
            - self.reserves.ladders.gain(above, ceiling)
        )

    def holding_at(self, extra: Supply) -> "UnitModels":
        """The same units, where reserves earn these local prices."""
        assert self.units.holding is not None
        assert extra.held is not None
        ladders = ladders_of(self.units.holding, extra.held, extra.reserve)
        return self._replace(reserves=ReservePay(extra.reserve, ladders))

    def limits(self, cap: Array, ceiling: Array) -> tuple[Array, Array, Array]:
        """Least output, most output, and most output plus reserve."""
        most, ceiling = jnp.minimum(self.ceiling, cap), jnp.minimum(self.ceiling, ceiling)
        if self.most is not None:
            most = jnp.minimum(most, self.most)
        minimum = self.units.minimum
        return minimum + jnp.minimum(self.floor, most), minimum + most, minimum + ceiling

    def price_range(self) -> tuple[Array, Array]:
        """The prices between which output moves."""
        units = self.units
        dearest = (units.marginal + 2 * units.quadratic * units.width).max(0)
        cheapest = units.marginal[0]
        if self.reserves is not None:
            up, down = (
                jnp.where(x.most > 0, x.price, 0).max(0, initial=0)
                for x in self.reserves.ladders[:2]
            )
            cheapest, dearest = cheapest - down, dearest + self.reserves.plain + up
        return cheapest - self.ramp_adder, dearest - self.ramp_adder


class FleetModels(NamedTuple):
    flow: Array  # [T, F] net injection in the reference
    lowest: Array  # [T, F]
    highest: Array  # [T, F]
    buy_under: Array  # [T, F] the price of energy under which charging pays
    sell_over: Array  # [T, F] and the one over which discharging does

    def at_price(self, price: Array) -> tuple[Array, Array]:
        """Net injection and profit."""
        wanted = jnp.where(price > self.buy_under, 0, self.lowest)
        flow = jnp.clip(
            jnp.where(price > self.sell_over, self.highest, wanted), self.lowest, self.highest
        )
        return flow, (price - jnp.where(flow > 0, self.sell_over, self.buy_under)) * flow


def unit_models(
    problem: Problem, reference: Dispatch, stretch: Array, most_adder: Array
) -> UnitModels:
    """`stretch` widens the ramps from the reference's previous output, by that share."""
    units, earned = problem.units, problem.local_prices(reference.prices.rows)
    guess = economic_output(units, earned.power - earned.reserve)
    guess = jnp.clip(guess, units.floor, units.ceiling)
    above = jnp.where(reference.on, above_minimum(reference.x.segments), guess)
    most = None if problem.network is None else above_minimum(units.width)
    if (ramps := units.ramps) is None or reference.prices.ramps is None:
        return UnitModels(units, units.floor, units.ceiling, above, jnp.zeros_like(above), most)
    was_on, rate = previous(reference.on, True), 1 + jnp.where(reference.is_valid, stretch, 0)
    ceiling = previous(above, units.span) + rate * ramps.up
    ceiling = jnp.where(was_on, ceiling, jnp.maximum(ceiling, ramps.first))
    ceiling = jnp.minimum(jnp.maximum(ceiling, units.floor), units.ceiling)
    floor = jnp.where(was_on, previous(above, 0) - rate * ramps.down, 0)
    up_price, down_price = reference.prices.ramps
    adder = jnp.clip(following(up_price - down_price, 0), -most_adder, most_adder)
    return UnitModels(units, jnp.clip(floor, units.floor, ceiling), ceiling, above, adder, most)


def fleet_leeway(problem: Problem, reference: Dispatch, reach: Array) -> Array:
    whole_range = problem.storage.charge_maximum + problem.storage.discharge_maximum
    return jnp.where(reference.is_valid, reach, 0) * whole_range


def fleet_models(problem: Problem, reference: Dispatch, reach: Array, extra: Supply) -> FleetModels:
    """`reach` is the share of its whole range by which a fleet may leave the reference.

    `extra` is what a MW earns beside the price of energy.
    """
    storage, (charge, discharge) = problem.storage, reference.x.flows
    flow, leeway = discharge - charge, fleet_leeway(problem, reference, reach)
    stored_price = jnp.where(reference.is_valid, reference.prices.stored, 0)
    per_charge, per_discharge = net_costs(storage, extra, stored_price)
    return FleetModels(
        flow=flow,
        lowest=jnp.maximum(flow - leeway, -storage.charge_maximum),
        highest=jnp.minimum(flow + leeway, storage.discharge_maximum),
        buy_under=-per_charge,
        sell_over=jnp.maximum(per_discharge, -per_charge),
    )
