"""A case rearranged for the solver: the problem of docs/formulation.md.

Time is the first axis and assets are the last, where they vectorise. Costs and energies are divided
by the hours in a period. The solver then never sees that length, and its prices are still per MWh.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.case import Case
from ucjax.model.coupling.budgets import budget_rows
from ucjax.model.coupling.products import product_rows
from ucjax.model.coupling.rows import Coupling, Family, Rows, Supply
from ucjax.model.coupling.system import Balance, Reserve, balance_rows, reserve_rows
from ucjax.model.fuels import with_fuel_costs
from ucjax.model.grid import Links
from ucjax.model.network.arranged import NO_LIMIT, Network, arrange_network
from ucjax.model.network.folding import folded
from ucjax.model.network.limit_rows import LimitRows, Monitored, limit_rows, limit_rows_of
from ucjax.model.network.watch import first_monitored
from ucjax.model.providers import Backing, arrange_backing, arrange_holding
from ucjax.model.sparsity import Packing, Sparsity
from ucjax.model.storage import Storage, arrange_storage
from ucjax.model.tolerances import RELATIVE_TOLERANCE, SOLVER_TOLERANCE
from ucjax.model.units import Units, arrange_units
from ucjax.numerics.arrays import Hold, product, rounding_error, total


class Plants(NamedTuple):
    """What runs between two limits at a price per MWh."""

    minimum: Array  # [T, P]
    maximum: Array  # [T, P]
    cost: Array  # [T, P]


class Prices(NamedTuple):
    """A number for each relaxed row: its price, or a residual that moves that price."""

    rows: Array  # [M] the coupling rows
    ramps: tuple[Array, Array] | None  # up and down, each [T, N]
    stored: Array  # [T, F] a fleet's energy balance, whose price is the value of a stored MWh
    # The rows of `Backing`, if it has any: all [4, T, A] in a dispatch, and in the dual only those
    # on the fleets' energy [2, T, F].
    backing: Array | None = None


class Problem(NamedTuple):
    coupling: Coupling
    units: Units
    plants: Plants
    storage: Storage
    hours: Array  # [] in a period
    tolerance: Array  # [] MW by which a valid schedule may miss a row
    unit_size: Array  # [] MW of a typical unit
    network: Network | None = None
    backing: Backing | None = None  # None unless plants or fleets provide reserve products
    packing: Packing | None = None  # None where a dispatch keeps every unit's every segment

    @property
    def balance(self) -> Balance:
        (balance,) = (x for x in self.coupling.families if isinstance(x, Balance))
        return balance

    @property
    def reserve(self) -> Reserve:
        (reserve,) = (x for x in self.coupling.families if isinstance(x, Reserve))
        return reserve

    @property
    def renewables(self) -> Plants:
        """The plants that are not the network's."""
        if self.network is None:
            return self.plants
        return Plants(*(x[:, : self.network.links.start] for x in self.plants))

    @property
    def monitored(self) -> Monitored | None:
        return None if self.network is None else limit_rows_of(self.coupling).monitored

    @property
    def load(self) -> Array:
        """[T] demand with losses."""
        return self.coupling.part("balance", self.coupling.rows.target)

    @property
    def reserves(self) -> Array:
        return self.coupling.part("reserve", self.coupling.rows.target)

    @property
    def like_a_supply(self) -> Supply:
        """For its shapes."""
        units, fleets = self.units.ceiling, self.storage.inflow
        coupling = self.coupling
        held = coupling.products(coupling.rows.target) if coupling.has_products else None
        return Supply(units, units, self.plants.cost, fleets, fleets, held)

    def local_prices(self, price: Array) -> Supply:
        """What each asset earns per MW at the coupling rows' prices [M]."""
        return self.coupling.local_prices(price, self.like_a_supply)

    def at_buses(self, price: Array) -> Array:
        """[T, Z] what an injection earns at the rows' prices [M], short of any folded line."""
        coupling = self.coupling
        added = product(coupling.limits(price), limit_rows_of(coupling).buses)
        return coupling.part("balance", price)[:, None] + added

    def with_target(self, target: Array) -> "Problem":
        return self._replace(coupling=self.coupling.with_rows(target=target))

    def monitoring(
        self,
        monitored: Monitored | None,
        enforced: Array | None = None,
        relieved: Array | None = None,
    ) -> "Problem":
        """With rows for these limits of the network. A dispatch holds only the `enforced` rows, and
        has relief only at the `relieved` buses."""
        if self.network is None or monitored is None:
            return self
        network, parts = self.network._replace(relieved=relieved), self.coupling.parts()
        family, rows = limit_rows(network, monitored, enforced)
        plants, on_balance = _network_plants(network, self.plants, family, rows)
        first = {
            "balance": (Balance(on_balance), parts["balance"][1]),
            "reserve": parts["reserve"],
            "limits": (family, rows),
        }
        rest = {name: part for name, part in parts.items() if name not in first}
        return self._replace(coupling=Coupling.of(first | rest), plants=plants, network=network)


def prepare(case: Case, hold: Hold = lax.stop_gradient) -> Problem:
    """Rearrange a case whose shapes `numbers_only` has checked. Gradients reach its fields.

    `hold` is applied to the scales of units and budgets. No schedule depends on those, but the
    smooth form does.
    """
    case = with_fuel_costs(case)
    periods = len(case.demand)
    hours = jnp.asarray(case.period_hours, case.demand.dtype)
    traits, packing = case._sparsity or Sparsity()
    units = arrange_units(case.thermal, periods, hours, hold, traits)
    plants, storage = _plants(case), arrange_storage(case.fleets, hours)

    size = jnp.broadcast_to(units.size, units.ceiling.shape)
    most = Supply(size, size, plants.maximum, storage.charge_maximum, storage.discharge_maximum)
    least = jax.tree.map(jnp.zeros_like, most)._replace(plants=plants.minimum)
    families: dict[str, tuple[Family, Rows]] = {
        "balance": balance_rows(case, most),
        "reserve": reserve_rows(case),
    }
    if (products := case.reserve_products) is not None:
        holding = arrange_holding(products, case.thermal, units.minimum, units.span, periods)
        units, families["products"] = (
            units._replace(holding=holding),
            product_rows(products, case.demand),
        )
    if case.budgets is not None:
        families["budgets"] = budget_rows(case.budgets, least, most, hours, hold)

    network = None
    if (links := case.links) is not None:
        plants = _side_by_side([plants, _links(links, most, case.demand)])
        most = most._replace(plants=jnp.maximum(jnp.abs(plants.minimum), jnp.abs(plants.maximum)))
        network, units = folded(arrange_network(case, most), units, most)
        # Unserved load and surplus then have a place, which makes them plants.
        families["balance"] = (Balance(), Rows.hard(network.load.sum(1)))

    load = families["balance"][1].target
    scales = lax.stop_gradient((_tolerance(load, storage, hours), _mean_size(units)))
    backing = arrange_backing(case, hours)
    problem = Problem(
        Coupling.of(families), units, plants, storage, hours, *scales, network, backing, packing
    )
    return problem.monitoring(network and first_monitored(network, case.monitoring_room))


def pools_plants(case: Case) -> bool:
    """Free plants that no row tells apart act as one."""
    providers = case.reserve_products and case.reserve_products.renewables
    return all(x is None for x in (case.renewables.cost, case.budgets, case.buses, providers))


def _plants(case: Case) -> Plants:
    plants = case.renewables
    least, most = plants.minimum.T, plants.maximum.T
    if pools_plants(case):
        least, most = least.sum(1, keepdims=True), most.sum(1, keepdims=True)
    return Plants(least, most, jnp.zeros_like(most) if plants.cost is None else plants.cost.T)


def _links(links: Links, most: Supply, demand: Array) -> Plants:
    """One without a limit never needs to carry more than all assets and loads together."""
    enough = lax.stop_gradient(total([jnp.abs(x).max(0) for x in jax.tree.leaves((most, demand))]))
    least, greatest = (
        jnp.where(jnp.abs(x) >= NO_LIMIT, jnp.sign(x) * enough, x).T
        for x in (links.minimum, links.maximum)
    )
    return Plants(least, greatest, links.cost.T)


def _network_plants(
    network: Network, plants: Plants, family: LimitRows, rows: Rows
) -> tuple[Plants, Array]:
    """In the order that `Network` gives, with what a MW of each supplies."""

    def up_to(most: Array, price: Array) -> Plants:
        return Plants(jnp.zeros_like(most), most, jnp.broadcast_to(price, most.shape))

    kinds = [Plants(*(x[:, : network.links.stop] for x in plants))]
    kinds += [
        up_to(network.at_relieved(most), price[:, None]) for _, (price, most) in network.reliefs
    ]
    on_balance = network.of_plants(jnp.ones_like(network.centre))
    if network.overload_price is not None:
        # In the dual no overload pays, since `admissible` keeps the limits' prices under its own.
        most = (family.enforced is not None) * family.most_excess(network, rows)
        price = network.overload_price_of(family.monitored.element)
        is_soft = jnp.broadcast_to(jnp.isfinite(price), family.is_active.shape)
        kinds.append(up_to(jnp.where(is_soft, most, 0), jnp.where(is_soft, price, 0)))
        on_balance = jnp.pad(on_balance, (0, len(family.buses)))
    return _side_by_side(kinds), on_balance


def _side_by_side(kinds: list[Plants]) -> Plants:
    return Plants(*(jnp.concatenate(x, axis=1) for x in zip(*kinds, strict=True)))


def _tolerance(load: Array, storage: Storage, hours: Array) -> Array:
    """The solver's own; less in a microgrid, and more if the float type cannot resolve it."""
    size = jnp.maximum(jnp.abs(load).max(), storage.energy_maximum.max(initial=0))
    allowed = SOLVER_TOLERANCE / jnp.maximum(hours, 1)
    allowed = jnp.where(size > 0, jnp.minimum(allowed, RELATIVE_TOLERANCE * size), allowed)
    return jnp.maximum(allowed, 4 * rounding_error(size))


def _mean_size(units: Units) -> Array:
    can_run = units.rules.can_run
    size = (can_run * units.size).sum() / jnp.maximum(can_run.sum(), 1).astype(units.span.dtype)
    return jnp.where(size > 0, size, 1)
