"""A case's network, with time first; and its flows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.case import Case
from ucjax.model.coupling.rows import Supply
from ucjax.model.grid import ShiftFactors, demand_at
from ucjax.numerics.arrays import product, total

NO_LIMIT = 1e8  # MW, from which a limit counts as none
INTACT, AFTER_LOSS = 0, 1  # the first axis of `Network.limits`
SIGNS = (1, -1)  # along the second


class Relief(NamedTuple):
    """Unserved load, or surplus, at every bus."""

    price: Array  # [T]
    most: Array  # [T, Z]


class Fold(NamedTuple):
    """For each unit, the radial line whose limit is part of its cost curve."""

    line: Array  # [N] -1 for none
    unit: Array  # [Z] the one whose line cuts this bus off, or -1
    cut: Array  # [T, N] the p' at which the line is full; infinity for none
    marginal: Array  # [T, N] the unit's marginal cost just under that
    is_after_loss: Array  # [N] whether the emergency limit is the tighter, as any loss brings it in

    def at_buses(self, by_unit: Array, elsewhere: float = 0) -> Array:
        """From [T, N] to [T, Z]: each unit's value behind its line."""
        return jnp.where(self.unit >= 0, by_unit[:, self.unit], elsewhere)


class Network(NamedTuple):
    """A problem's plants are, in this order: the renewable ones, the links, the `reliefs` at each
    of the `relieved` buses, and an overload for each monitored limit if those have a price."""

    factors: ShiftFactors
    load: Array  # [T, Z] with losses
    centre: Array  # [Z] the buses' shares of all load, which take any imbalance
    shifted: tuple[Array, Array] | None  # what phase shifts add: [T, Z] injections, [T, E] flows
    limits: Array  # [2, 2, T, E] on sign x flow; infinity for none
    unit_bus: Array  # [N]
    plant_bus: Array  # [R]
    fleet_bus: Array  # [F]
    link_ends: Array  # [2, X]
    link_efficiency: Array  # [X]
    unserved: Relief | None
    surplus: Relief | None
    # [T]; or [T, L + I] if some lines or interfaces have their own, with infinity for a hard limit
    overload_price: Array | None
    most_power: Array  # [] MW, more than all assets and loads together
    fold: Fold | None
    relieved: Array | None = None  # [Q] the only buses with relief; None for all

    @property
    def lines(self) -> int:
        return len(self.factors.is_radial)

    @property
    def first_island(self) -> int:
        """Among the elements."""
        return self.lines + len(self.factors.interface_weights)

    @property
    def links(self) -> slice:
        """Among the plants."""
        return slice(len(self.plant_bus), len(self.plant_bus) + len(self.link_efficiency))

    @property
    def reliefs(self) -> list[tuple[int, Relief]]:
        """Those that the case prices, each with the sign of its injection."""
        given = zip(SIGNS, (self.unserved, self.surplus), strict=True)
        return [(sign, relief) for sign, relief in given if relief is not None]

    @property
    def first_overload(self) -> int:
        """Among the plants."""
        buses = len(self.centre if self.relieved is None else self.relieved)
        return self.links.stop + len(self.reliefs) * buses

    def overload_price_of(self, elements: Array) -> Array:
        """[T, G] of these elements, or [T, 1] if it is the same for all."""
        price = self.overload_price
        assert price is not None
        return price[:, None] if price.ndim == 1 else price[:, elements.clip(0, price.shape[1] - 1)]

    def at_relieved(self, by_bus: Array) -> Array:
        return by_bus if self.relieved is None else by_bus[..., self.relieved]

    def without_costs(self) -> "Network":
        unserved, surplus = (
            x and x._replace(price=0 * x.price) for x in (self.unserved, self.surplus)
        )
        overload = jax.tree.map(lambda x: jnp.where(jnp.isinf(x), x, 0), self.overload_price)
        return self._replace(unserved=unserved, surplus=surplus, overload_price=overload)

    def relief_in(self, plants: Array) -> tuple[Array, Array]:
        """Unserved load and surplus, each [T, Z], among the plants' output."""
        none, used = jnp.zeros_like(self.load), plants[:, self.links.stop : self.first_overload]
        kinds = jnp.split(used, len(self.reliefs), axis=1) if self.reliefs else []
        if self.relieved is not None:
            kinds = [none.at[:, self.relieved].set(x) for x in kinds]
        unserved = none if self.unserved is None else kinds[0]
        return unserved, none if self.surplus is None else kinds[-1]

    def without_traces(self, plants: Array, most_dropped: Array) -> Array:
        """An interior-point method leaves a little of every relief and overload, which their high
        prices would turn into a cost. `most_dropped` is in MW, over all of a period's plants."""
        count = plants.shape[1]
        is_trace = (jnp.arange(count) >= self.links.stop) & (plants <= most_dropped / count)
        return jnp.where(is_trace, 0, plants)

    def of_plants(self, by_bus: Array) -> Array:
        """Weights [..., Z] on injections, as weights on the plants before the overloads."""
        sending, receiving = (by_bus[..., end] for end in self.link_ends)
        parts = [by_bus[..., self.plant_bus], self.link_efficiency * receiving - sending]
        return jnp.concatenate(
            parts + [sign * self.at_relieved(by_bus) for sign, _ in self.reliefs], axis=-1
        )

    def flows(self, supply: Supply) -> Array:
        """[T, E] with the network intact."""
        sent, (unserved, surplus) = supply.plants[:, self.links], self.relief_in(supply.plants)
        buses = [self.unit_bus, self.plant_bus, self.fleet_bus, *self.link_ends]
        powers = [
            supply.power,
            supply.plants[:, : self.links.start],
            supply.discharge - supply.charge,
            -sent,
            self.link_efficiency * sent,
        ]
        net = unserved - surplus - self.load
        net = net.at[:, jnp.concatenate(buses)].add(jnp.concatenate(powers, axis=1))
        net -= net.sum(1, keepdims=True) * self.centre
        if self.shifted is None:
            return product(net, self.factors.matrix)
        return product(net + self.shifted[0], self.factors.matrix) + self.shifted[1]


def arrange_network(case: Case, most: Supply) -> Network:
    """`most` is the size of each asset."""
    factors, buses, links = case.shift_factors, case.buses, case.links
    assert factors is not None
    assert buses is not None
    assert links is not None
    load = demand_at(buses, case.demand).T * (1 + case.loss_fraction)
    size = lax.stop_gradient(jnp.abs(load).sum(0))
    size = jnp.where(size.any(), size, jnp.arange(len(size)) == 0)
    most_power = lax.stop_gradient(
        1 + total([jnp.abs(x).max(0) for x in jax.tree.leaves((most, load))])
    )
    prices = case.shortfall_prices
    return Network(
        factors=factors,
        load=load,
        centre=size / size.sum(),
        shifted=_shifted(case, factors),
        limits=_limits(case, factors),
        unit_bus=_numbers(case.thermal.bus),
        plant_bus=_numbers(case.renewables.bus),
        fleet_bus=_numbers(case.fleets.bus),
        link_ends=_numbers(jnp.stack([links.from_bus, links.to_bus])),
        link_efficiency=links.efficiency,
        unserved=None if prices.unserved is None else Relief(prices.unserved, sheddable(load)),
        surplus=None
        if prices.surplus is None
        else Relief(prices.surplus, spillable(factors, load, most_power)),
        overload_price=_overload_price(case),
        most_power=most_power,
        fold=None,
    )


def sheddable(load: Array) -> Array:
    return jnp.where(load > 0, load, 0)


def spillable(factors: ShiftFactors, load: Array, most_power: Array) -> Array:
    return jnp.broadcast_to(factors.is_bus * most_power, load.shape)


def _numbers(bus: Array | None) -> Array:
    assert bus is not None
    return lax.stop_gradient(bus).astype(jnp.int32)


def _overload_price(case: Case) -> Array | None:
    lines, interfaces, common = case.lines, case.interfaces, case.shortfall_prices.overload
    assert lines is not None
    assert interfaces is not None
    parts = ((lines.overload_price, lines.limit), (interfaces.overload_price, interfaces.maximum))
    if all(price is None for price, _ in parts):
        return common
    own = jnp.concatenate([jnp.full_like(like, jnp.inf) if x is None else x for x, like in parts]).T
    return own if common is None else jnp.where(jnp.isinf(own), common[:, None], own)


def _limits(case: Case, factors: ShiftFactors) -> Array:
    lines, interfaces = case.lines, case.interfaces
    assert lines is not None
    assert interfaces is not None
    has_buses = factors.matrix[:, len(lines.limit) + len(interfaces.maximum) :].any(0)
    islands = jnp.where(has_buses[:, None], jnp.zeros_like(case.demand), jnp.inf)
    others = [(interfaces.maximum, islands), (-interfaces.minimum, islands + jnp.inf)]
    intact = jnp.stack([jnp.concatenate([lines.limit, *x]).T for x in others])
    emergency = jnp.where((factors.outages >= 0).any(), lines.emergency_limit.T, jnp.inf)
    spare = ((0, 0), (0, intact.shape[-1] - len(lines.limit)))
    after_loss = jnp.broadcast_to(jnp.pad(emergency, spare, constant_values=jnp.inf), intact.shape)
    limits = jnp.stack([intact, after_loss])
    # A limit of NaN can never be met, and so leaves no schedule valid.
    return jnp.where(limits >= NO_LIMIT, jnp.inf, jnp.nan_to_num(limits, nan=-NO_LIMIT))


def _shifted(case: Case, factors: ShiftFactors) -> tuple[Array, Array] | None:
    """A shift acts as a transfer between the line's ends, which its own flow then lacks."""
    assert case.lines is not None
    if case.lines.phase_shift is None:
        return None
    buses, elements = factors.matrix.shape
    transfer = case.lines.phase_shift.T * factors.mw_per_degree
    injections = jnp.zeros((len(transfer), buses), transfer.dtype)
    injections = injections.at[:, factors.ends[0]].add(transfer)
    injections = injections.at[:, factors.ends[1]].add(-transfer)
    flows = -jnp.concatenate([transfer, product(transfer, factors.interface_weights.T)], axis=1)
    return injections, jnp.pad(flows, ((0, 0), (0, elements - flows.shape[1])))
