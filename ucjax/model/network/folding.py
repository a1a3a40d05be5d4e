"""Fold a radial line that one unit alone can overload into that unit's cost curve (N4).

Priced as a row, such a line lets the relaxation run a fraction of the unit at full output. That
weakens the bound, and misleads the search.
"""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.coupling.rows import Supply
from ucjax.model.network.arranged import SIGNS, Fold, Network
from ucjax.model.units import Units
from ucjax.numerics.arrays import product


def folded(network: Network, units: Units, most: Supply) -> tuple[Network, Units]:
    """The network without those limits, and the units with them. `most` is each asset's size.

    Nothing is folded where lines have overload prices of their own.
    """
    if network.surplus is not None or not network.lines:  # any bus could take the unit's excess
        return network, units
    if network.overload_price is not None and network.overload_price.ndim > 1:
        return network, units
    line, sign = _own_lines(*lax.stop_gradient((network, units, most)))
    way = (sign < 0).astype(jnp.int32)
    intact, after_loss = network.limits[:, way, :, line].transpose(1, 2, 0)
    limit = jnp.where(after_loss < intact, after_loss, intact)
    behind = lax.stop_gradient(network.factors.matrix[:, line] * sign)  # [Z, N] of 0 and 1
    load = product(network.load, behind)
    cut = limit + load - units.minimum
    sign *= _can_fold(*lax.stop_gradient((network, units, limit, load)))
    cut = jnp.where(sign != 0, cut, jnp.inf)

    number = jnp.abs(sign) * jnp.arange(1, len(sign) + 1, dtype=sign.dtype)
    rising = units.marginal + 2 * units.quadratic * jnp.clip(cut - units.begin, 0, units.width)
    fold = Fold(
        line=jnp.where(sign != 0, line, -1),
        unit=product(behind, number).astype(jnp.int32) - 1,
        cut=cut,
        marginal=jnp.where(units.begin < cut, rising, units.marginal[:1]).max(0),
        is_after_loss=(after_loss < intact).all(0),
    )
    is_folded = jnp.zeros(network.limits.shape[1::2], bool).at[way, line].max(sign != 0)
    limits = jnp.where(is_folded[:, None], jnp.inf, network.limits)
    cut = jnp.where(cut < units.span, cut, jnp.inf)
    return network._replace(limits=limits, fold=fold), _split_at(units, cut, network.overload_price)


def usable_plants(network: Network, most: Array, on: Array, cap: Array) -> Array:
    """The plants' maxima [T, P], where the units' p' is at most `cap` [T, N].

    Load that is shed beside a running unit adds to the flow on its folded line. The cost curve does
    not see that, so only as much may be shed as the line can surely take.
    """
    if (fold := network.fold) is None or network.unserved is None:
        return most
    room = jnp.where(on & jnp.isfinite(fold.cut), fold.cut - cap, jnp.inf).clip(0)
    room = network.at_relieved(fold.at_buses(room, jnp.inf))
    shed = slice(network.links.stop, network.links.stop + room.shape[1])
    return most.at[:, shed].set(jnp.where(room < most[:, shed], room, most[:, shed]))


def fold_prices(network: Network, on: Array, above: Array, earned: Array, give: Array) -> Array:
    """[T, N] of the folded lines, if one more MW of each unit would earn so much past its line."""
    fold, price = network.fold, network.overload_price
    assert fold is not None
    rent = jnp.maximum(earned - fold.marginal, 0)
    if price is not None:
        price = price[:, None]
        rent = jnp.where(above > fold.cut + give, price, jnp.minimum(rent, price))
    return jnp.where(on & (above >= fold.cut - give), rent, 0)


def _can_fold(network: Network, units: Units, limit: Array, load: Array) -> Array:
    """[N] given the limit [T, N] of each unit's line, and the load behind that.

    The load must be the unit's own, which is neither shed for the line's sake nor to save fuel.
    """
    holds = (load == network.load[:, network.unit_bus]) & (load <= limit)
    if network.unserved is not None:
        dearest = (units.marginal + 2 * units.quadratic * units.width).max(0)
        holds &= (load == 0) | (dearest < network.unserved.price[:, None])
    if network.overload_price is None:  # or else the line would decide whether the unit can run
        holds &= limit + load >= units.minimum + units.floor
    return holds.all(0)


def _own_lines(network: Network, units: Units, most: Supply) -> tuple[Array, Array]:
    """[N] the tightest line with only this unit and load behind it, and its flow's sign."""
    count, lines, dtype = len(units.span), network.lines, network.load.dtype
    sizes = [x.any(0) for x in (most.plants, most.charge + most.discharge)]
    is_used = jnp.concatenate([sizes[0], sizes[0][network.links], sizes[1]])
    buses = jnp.concatenate([network.plant_bus, *network.link_ends, network.fleet_bus])
    others = (network.load < 0).any(0).at[buses].max(is_used)
    # A radial line's factors are 0 or its sign, so its flow counts and names what lies behind it.
    number = jnp.arange(count, dtype=dtype)
    marks = units.rules.can_run * jnp.stack([jnp.ones_like(number), number])
    marks = jnp.stack([2 * others, 0 * others]).astype(dtype).at[:, network.unit_bus].add(marks)
    assets, unit = product(marks, network.factors.matrix)[:, :lines]
    sign = jnp.where(network.factors.is_radial & (jnp.abs(assets) == 1), assets, 0)
    unit = (sign * unit).astype(jnp.int32)

    tightest = network.limits[..., :lines].min((0, 2))
    tightest = jnp.select([sign == x for x in SIGNS], list(tightest), jnp.inf)
    least = jnp.full(count, jnp.inf, dtype).at[unit].min(tightest)
    is_chosen = (tightest == least[unit]) & (tightest < units.size[unit])
    number = jnp.where(is_chosen, jnp.arange(lines, dtype=jnp.int32), -1)
    line = jnp.full(count, -1, jnp.int32).at[unit].max(number)
    return jnp.maximum(line, 0), jnp.where(line >= 0, sign[line], 0)


def _split_at(units: Units, cut: Array, overload_price: Array | None) -> Units:
    """One more segment. Those over the cut pay for the overload, or are empty if it is barred."""
    end = units.begin + units.width
    is_under = units.begin < cut
    edge = jnp.where(is_under, jnp.where(end <= cut, end, cut), units.begin)
    under = (units.marginal, units.begin, jnp.where(end <= cut, units.width, edge - units.begin))
    marginal = units.marginal + 2 * units.quadratic * (edge - units.begin)
    over, base_cost = (marginal, edge, jnp.zeros_like(edge)), units.base_cost
    if overload_price is not None:
        price = jnp.where(jnp.isfinite(cut), overload_price[:, None], 0)
        over = (marginal + price, edge, end - edge)
        base_cost = base_cost - price * jnp.where(cut < 0, cut, 0)

    # Place s holds segment s if that begins under the cut, and else the rest of segment s - 1.
    def merged(under: Array, over: Array, first: Array) -> Array:
        moved = jnp.concatenate([first, over[:-1]])
        return jnp.concatenate([jnp.where(is_under, under, moved), over[-1:]])

    firsts = (over[0][:1], edge[:1], jnp.zeros_like(edge[:1]))
    marginal, begin, width = map(merged, under, over, firsts)
    return units._replace(base_cost=base_cost, marginal=marginal, begin=begin, width=width)
