"""A quick estimate of the dispatch cost of commitments near one that was dispatched exactly.

Periods are cut apart at that reference. Ramps and stored energy become a range about the
reference's own values, plus the price that its dispatch put on them. The other coupling rows get
fixed prices. A period's cost is then a maximum over a few trial prices of energy, of sums over
units (docs/formulation.md, S1). Switching a unit changes one term of each sum, so all switches of
all units are priced at once.

U counts the units that may switch, and G the trial prices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch
from ucjax.model.problem import Plants, Problem
from ucjax.model.settings import SearchSettings
from ucjax.numerics.arrays import BARRED, cast, larger
from ucjax.search.clearing import Market, Offer, clear
from ucjax.search.cut_rows import as_row_prices, cut_part
from ucjax.search.network_models import network_models
from ucjax.search.period_models import (
    FleetModels,
    UnitModels,
    fleet_leeway,
    fleet_models,
    unit_models,
)
from ucjax.search.price_grid import Anchors, trial_prices
from ucjax.search.product_models import least_needs, with_backing
from ucjax.subproblems.plants import best_output, best_slack
from ucjax.subproblems.thermal import run_envelope

ANCHOR_MARGIN = 1e-3  # of the range of offers, by which the outer trial prices lie beyond it
TINY = 1e-9  # MW or price, which keeps a range or a size above 0


class Surrogate(NamedTuple):
    """Powers count from the reference's output, so that float32 keeps what matters."""

    prices: Array  # [G, T, 1] rising
    load: Array  # [T, 1]
    reserves: Array  # [T, 1]
    energy_price: Array  # [T, 1] in the reference
    settled: Offer  # of the units that do not switch
    others: Offer  # of the plants and fleets
    free: UnitModels  # the U units that do
    rounding: Array  # [] MW of shortfall that count as none
    # [3, T, 1] beyond the price of energy: of unserved load, surplus and missing reserve.
    shortfall_prices: Array


class Freedom(NamedTuple):
    """What may leave the reference, and how far."""

    units: Array  # [U] which may switch
    ramp_stretch: Array  # [] see `unit_models`
    fleet_reach: Array  # [] see `fleet_models`


def build(
    problem: Problem,
    reference: Dispatch,
    freedom: Freedom,
    other_prices: Array,
    price_scale: Array,
    settings: SearchSettings,
) -> tuple[Surrogate, Array]:
    """The surrogate in float32, and the constant [T] that its costs leave out.

    `other_prices` are those of `cut_rows.py`.
    """
    coupling, chosen = problem.coupling, freedom.units
    system = coupling.system(reference.prices.rows)
    row_prices = as_row_prices(coupling, other_prices)
    extra = problem.local_prices(row_prices)
    most_adder = settings.most_ramp_adder * price_scale
    units = unit_models(problem, reference, freedom.ramp_stretch, most_adder)
    reserves, left_out, footroom = problem.reserves, jnp.zeros_like(problem.load), None
    if coupling.has_products:
        units, (reserves, footroom) = units.holding_at(extra), least_needs(problem)
        if (
            units.reserves is not None
            and (idle := units.reserves.ladders.offline_value) is not None
        ):
            left_out -= idle.sum(1)
    if problem.backing is not None:
        reach = fleet_leeway(problem, reference, freedom.fleet_reach)
        extra, of_backing = with_backing(problem, reference, extra, reach)
        left_out += of_backing
    fleets = fleet_models(problem, reference, freedom.fleet_reach, extra)
    plants = problem.plants
    if coupling.has_others:
        units = units._replace(units=problem.units.earning(extra.power))
        plants = plants._replace(cost=plants.cost - extra.plants)
        system = system.at[0].add(_shift_in_energy_price(problem, reference, units, row_prices))

    cap, ceiling = run_envelope(problem.units, reference.on)
    is_chosen = (jnp.arange(reference.on.shape[1]) == chosen[:, None]).any(0)
    stays_on = reference.on & ~is_chosen
    may_run = stays_on | (is_chosen & problem.units.rules.can_run)
    anchors = _anchors(
        units, may_run, fleets, plants.cost[:, : problem.renewables.cost.shape[1]], system
    )
    if problem.network is None:
        plants, plant_output = _with_cheap_slack(problem, reference, plants, anchors)
    else:
        plants, plant_output, of_links = network_models(problem, reference, plants, anchors)
        left_out += of_links
    caps = [jnp.where(is_chosen, problem.units.span, x) for x in (cap, ceiling)]

    def curve_at(price: Array) -> tuple[Array, Array, Array, Array]:
        """Supply and profit of all that may run; then the profits that the surrogate keeps."""
        price = price[:, None]
        output, profit = units.at_price(price, *caps)
        flow, fleet_profit = fleets.at_price(price)
        plant_power, plant_cost = best_output(plants, price)
        others_profit = fleet_profit.sum(1) - plant_cost.sum(1)
        supply = (output * may_run).sum(1) + plant_power.sum(1) + flow.sum(1)
        total_profit = (profit * may_run).sum(1) + others_profit
        return supply, total_profit, (profit * stays_on).sum(1), others_profit

    free_size = (problem.units.size * problem.units.rules.can_run)[chosen]
    unit_size = free_size.sum() / jnp.maximum(jnp.sign(free_size).sum(), 1) + TINY
    # Prices of reserves can move that of energy far from any anchor.
    near = problem.load if coupling.has_products else None
    grid, (settled_profit, others_profit) = trial_prices(
        curve_at, anchors, unit_size, settings.trial_prices, near
    )

    def about(output: Array, profit: Array, *limits: Array) -> tuple[Offer, Array]:
        """The offer as it differs from this output, and the profit that it leaves out."""
        profit = profit - grid * output
        level = profit.min(0)
        offer = Offer((profit - level)[..., None], *((x - output)[:, None] for x in limits))
        return offer, level

    settled_output = ((problem.units.minimum + units.above) * stays_on).sum(1)
    settled_limits = ((x * stays_on).sum(1) for x in units.limits(cap, ceiling))
    settled, settled_level = about(settled_output, settled_profit, *settled_limits)
    others_output = plant_output + fleets.flow.sum(1)
    least = plants.minimum.sum(1) + fleets.lowest.sum(1)
    most = plants.maximum.sum(1) + fleets.highest.sum(1)
    least = least if footroom is None else least + footroom
    others, others_level = about(others_output, others_profit, least, most, most)
    surrogate = Surrogate(
        prices=grid[..., None],
        load=(problem.load - settled_output - others_output)[:, None],
        reserves=reserves[:, None],
        energy_price=anchors.energy[:, None],
        settled=settled,
        others=others,
        free=jax.tree.map(lambda x: x[..., chosen], units),
        rounding=4 * jnp.finfo(jnp.float32).eps * free_size.sum(),
        shortfall_prices=_shortfall_prices(problem, anchors.energy),
    )
    on_rows = row_prices * coupling.rows.target + best_slack(coupling.rows, row_prices)[1].sum(0)
    on_others = as_row_prices(coupling, cut_part(coupling, on_rows))
    constant = coupling.by_period(on_others) + left_out - settled_level - others_level
    return cast(surrogate, jnp.float32), constant


@jax.jit  # traced once for each shape
def period_costs(
    surrogate: Surrogate, penalty: Array, base: Offer, extra: Offer, sign: Array | int = 1
) -> tuple[Array, Array]:
    """Each period's cost, as if its shortfall were made good, and that shortfall in MW.

    The thermal units offer `base + sign * extra`. The caller charges `penalty` per MW, so a
    shortfall whose own price is lower counts for less.
    """
    market = Market(surrogate.prices, surrogate.load, surrogate.reserves, surrogate.others)
    cost, unserved, surplus, no_reserve = clear(market, base, extra, sign)
    weights = jnp.minimum(surrogate.shortfall_prices / penalty, 1)
    missed = [
        larger(x - surrogate.rounding, jnp.zeros_like(x)) for x in (unserved, surplus, no_reserve)
    ]
    shortfall = weights[0] * missed[0] + weights[1] * missed[1] + weights[2] * missed[2]
    return cost + surrogate.energy_price * (unserved - surplus), shortfall


def _shift_in_energy_price(
    problem: Problem, reference: Dispatch, units: UnitModels, row_prices: Array
) -> Array:
    """[T] roughly, at these prices of the other rows: it follows the marginal units."""
    coupling, prices = problem.coupling, reference.prices.rows
    change = row_prices - as_row_prices(coupling, cut_part(coupling, prices))
    inside = jnp.minimum(units.above, units.units.span - units.above)
    weight = reference.on * (jnp.maximum(inside, 0) + TINY)
    return -(weight * problem.local_prices(change).power).sum(1) / (weight.sum(1) + TINY**2)


def _anchors(
    units: UnitModels, may_run: Array, fleets: FleetModels, plant_costs: Array, system: Array
) -> Anchors:
    unit_offers = [jnp.where(may_run, x, 0) for x in units.price_range()]
    offers = jnp.concatenate([*unit_offers, fleets.buy_under, fleets.sell_over, plant_costs], 1)
    cheapest, dearest = offers.min(1, initial=0), offers.max(1, initial=0)
    margin = ANCHOR_MARGIN * (dearest - cheapest) + TINY
    lowest, highest = cheapest - margin, dearest + margin
    thermal, energy = (jnp.clip(x, lowest, highest) for x in (system[0] - system[1], system[0]))
    return Anchors(lowest, thermal, energy, highest)


def _with_cheap_slack(
    problem: Problem, reference: Dispatch, plants: Plants, anchors: Anchors
) -> tuple[Plants, Array]:
    """Slack in the balance that competes with the assets acts as two more plants.

    Dearer slack is left to `period_costs`, whose penalty can be mild. Also returns the output [T]
    of all these plants in the reference.
    """
    rows = problem.coupling.rows
    price, limit, used = (
        problem.coupling.part("balance", x).T
        for x in (rows.slack_price, rows.slack_limit, reference.x.slack)
    )
    sign = jnp.array([1, -1], price.dtype)  # a shortfall supplies, and a surplus takes
    cost = sign * price
    competes = sign * ((anchors.lowest[:, None] <= cost) & (cost <= anchors.highest[:, None]))
    slack = Plants(jnp.minimum(competes * limit, 0), jnp.maximum(competes * limit, 0), cost)
    joined = Plants(*(jnp.concatenate(x, axis=1) for x in zip(plants, slack, strict=True)))
    return joined, reference.x.plants.sum(1) + (competes * used).sum(1)


def _shortfall_prices(problem: Problem, energy_price: Array) -> Array:
    unserved, surplus, no_reserve = problem.coupling.shortfall_prices(if_hard=BARRED)
    if problem.coupling.has_products:  # only hard requirements are left to `clear`
        no_reserve = jnp.full_like(no_reserve, BARRED)
    if (network := problem.network) is not None:
        unserved, surplus = (
            hard if relief is None else relief.price
            for hard, relief in ((unserved, network.unserved), (surplus, network.surplus))
        )
    unserved, surplus = unserved - energy_price, surplus + energy_price
    no_reserve = jnp.minimum(no_reserve, unserved)  # shedding load also makes room for it
    return jnp.stack([unserved, surplus, no_reserve]).clip(0)[..., None]
