"""Units and fleets as they act in a single period, near a reference schedule.

Holding them close to the reference understates what a new dispatch could do, and letting them go
overstates it. The search draws the freedom at random, and the exact dispatch settles the matter.
A reference that falls short gets no freedom, and its stored energy no price, which would only be
the slack's.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.modes import Schedule
from ucjax.dispatch.programme import total_lift
from ucjax.model.problem import Storage
from ucjax.model.units import Units
from ucjax.numerics.arrays import following, previous
from ucjax.subproblems.storage import break_even_prices
from ucjax.subproblems.thermal import best_lift, hourly_cost

# In typical prices. A spike runs back along a chain of ramps, and each period on it would count
# the whole gain from easing it.
MOST_PREMIUM = 1.5


class UnitBidders(NamedTuple):
    units: Units
    floor: Array  # [T, N] of lift
    ceiling: Array  # [T, N] of lift plus reserve
    lift: Array  # [T, N] in the reference, or as guessed where it is off
    premium: Array  # [T, N] what a MW of lift is worth to the next period's ramps

    def bid(self, price: Array, cap: Array) -> tuple[Array, Array]:
        """Output and profit of units that are on, with their lift capped by a start or a stop."""
        wanted = jnp.clip(best_lift(self.units, price + self.premium), self.floor, self.ceiling)
        lift = jnp.minimum(wanted, cap)
        output = self.units.minimum + lift
        return output, price * output - self.net_cost(lift, cap)

    def net_cost(self, lift: Array, cap: Array) -> Array:
        """What the cap itself does to the next period is in that period's cap, and not priced."""
        return hourly_cost(self.units, lift) - self.premium * (lift - jnp.minimum(self.lift, cap))

    def limits(self, cap: Array, ceiling: Array) -> tuple[Array, Array, Array]:
        """Least output, most output, and most output plus reserve."""
        most, ceiling = jnp.minimum(self.ceiling, cap), jnp.minimum(self.ceiling, ceiling)
        minimum = self.units.minimum
        return minimum + jnp.minimum(self.floor, most), minimum + most, minimum + ceiling

    def price_range(self) -> tuple[Array, Array]:
        """The prices between which output moves."""
        units = self.units
        dearest = (units.marginal + 2 * units.quadratic * units.width).max(0)
        return units.marginal[0] - self.premium, dearest - self.premium


class FleetBidders(NamedTuple):
    flow: Array  # [T, F] net injection in the reference
    lowest: Array  # [T, F]
    highest: Array  # [T, F]
    buy_under: Array  # [T, F]
    sell_over: Array  # [T, F]

    def bid(self, price: Array) -> tuple[Array, Array]:
        """Net injection and profit."""
        wanted = jnp.where(price > self.buy_under, 0, self.lowest)
        flow = jnp.clip(
            jnp.where(price > self.sell_over, self.highest, wanted), self.lowest, self.highest
        )
        return flow, (price - jnp.where(flow > 0, self.sell_over, self.buy_under)) * flow


def unit_bidders(
    units: Units, reference: Schedule, stretch: Array, price_scale: Array
) -> UnitBidders:
    """`stretch` widens the ramps from the reference's previous output, by that share."""
    energy_price, reserve_price = reference.dispatch.prices.system[:, :, None]
    guess = jnp.clip(best_lift(units, energy_price - reserve_price), units.floor, units.ceiling)
    lift = jnp.where(reference.on, total_lift(reference.dispatch.x.segments), guess)
    if (ramps := units.ramps) is None:
        return UnitBidders(units, units.floor, units.ceiling, lift, jnp.zeros_like(lift))
    was_on, rate = previous(reference.on, True), 1 + jnp.where(reference.is_valid, stretch, 0)
    ceiling = previous(lift, units.span) + rate * ramps.up
    ceiling = jnp.minimum(
        jnp.where(was_on, ceiling, jnp.maximum(ceiling, ramps.first)), units.ceiling
    )
    ceiling = jnp.maximum(ceiling, jnp.minimum(units.floor, units.ceiling))
    floor = jnp.where(was_on, previous(lift, 0) - rate * ramps.down, 0)
    _, up_price, down_price = reference.dispatch.limit_prices
    most = MOST_PREMIUM * price_scale
    premium = jnp.clip(following(up_price - down_price, 0), -most, most)
    return UnitBidders(units, jnp.clip(floor, units.floor, ceiling), ceiling, lift, premium)


def fleet_bidders(storage: Storage, reference: Schedule, reach: Array) -> FleetBidders:
    """`reach` is the share of its whole range by which a fleet may leave the reference."""
    charge, discharge = reference.dispatch.x.flows
    flow = discharge - charge
    leeway = jnp.where(reference.is_valid, reach, 0) * (
        storage.charge_maximum + storage.discharge_maximum
    )
    stored_price = jnp.where(reference.is_valid, reference.dispatch.prices.stored, 0)
    buy_under, sell_over = break_even_prices(storage, stored_price)
    return FleetBidders(
        flow=flow,
        lowest=jnp.maximum(flow - leeway, -storage.charge_maximum),
        highest=jnp.minimum(flow + leeway, storage.discharge_maximum),
        buy_under=buy_under,
        sell_over=jnp.maximum(sell_over, buy_under),
    )
