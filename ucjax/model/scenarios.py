"""Variants of one case."""
# ruff: noqa: RUF009

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.typing import ArrayLike

from ucjax.model.case import Case, Renewables, Thermal
from ucjax.model.errors import InputError
from ucjax.model.fields import Declaration, Replaceable, declare, map_declared
from ucjax.model.grid import summed
from ucjax.model.quantities import FLEET_ENERGIES, QUANTITIES, Fields
from ucjax.model.shapes import batch_hint, sizes_of
from ucjax.model.traced import is_traced, numpy_for


def _varied(name: str) -> Any:
    quantity = QUANTITIES[name]
    return declare(quantity.axes, default=None, padding=quantity.padding)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenarios(Replaceable):
    """What differs from the case, with one row per scenario. What is left out does not differ.

    A whole number indexes one scenario, which `apply` takes. A slice, list or mask gives more.
    """

    # [scenarios, T] MW
    demand: ArrayLike | None = _varied("demand")
    reserves: ArrayLike | None = _varied("reserves")
    # [scenarios, R, T] MW; the minimum moves in proportion. A flexible demand's row is not read
    renewable_maximum: ArrayLike | None = _varied("renewable_maximum")
    # [scenarios, N] factor on the cost curve and the fuel's price, not on starts or emissions
    fuel_price: ArrayLike | None = _varied("fuel_price")
    # [scenarios, N] 1 where a unit is off throughout
    outage: ArrayLike | None = _varied("outage")
    # [scenarios, F] factor on a fleet's power and energy
    fleet_size: ArrayLike | None = _varied("fleet_size")
    # [scenarios, F, T] share of its maximum power
    fleet_availability: ArrayLike | None = _varied("fleet_availability")
    # [scenarios, N] the period, from 1, from which a unit is forced out; 0 for none
    outage_from: ArrayLike | None = _varied("outage_from")
    # [scenarios, Z, T] MW at each bus of a network, in the place of `demand`
    bus_demand: ArrayLike | None = _varied("bus_demand")
    # [scenarios, F, T] MWh in the place of the fleets' own, before `fleet_size`
    fleet_energy_minimum: ArrayLike | None = _varied("fleet_energy_minimum")
    fleet_energy_maximum: ArrayLike | None = _varied("fleet_energy_maximum")
    fleet_driving_energy: ArrayLike | None = _varied("fleet_driving_energy")

    def __len__(self) -> int:
        shapes = {name: np.shape(value) for name, value in _given(self).items()}
        if any(len(shape) <= len(QUANTITIES[name].axes) for name, shape in shapes.items()):
            raise TypeError("this is one scenario: its fields have no first axis of scenarios")
        if len(counts := {shape[0] for shape in shapes.values()}) > 1:
            rows = ", ".join(f"{name} has {shape[0]}" for name, shape in shapes.items())
            raise InputError(f"scenarios: expected as many rows in each field, but {rows}")
        return max(counts, default=0)

    def __bool__(self) -> bool:
        return True  # also for one scenario, which has no length

    def __getitem__(self, rows: Any) -> "Scenarios":
        count = len(self)
        if not is_traced(rows):
            rows = np.arange(count)[rows]  # which refuses a row beyond the end, as JAX does not
        return self.replace(
            **{name: numpy_for(x, rows).asarray(x)[rows] for name, x in _given(self).items()}
        )

    def __iter__(self) -> Iterator["Scenarios"]:
        return (self[row] for row in range(len(self)))

    def apply(self, case: Case) -> Case:
        """The case in one scenario, whose fields lack the first axis, as under `jax.vmap`."""
        given = {
            name: jnp.asarray(value, case.demand.dtype) for name, value in _given(self).items()
        }
        _check_demands(case, given)
        _check_one(case, given)

        def vary(value: Any, field: Declaration) -> Any:
            # Transposed, so that one number per asset spreads over the field's other axes.
            for name in field.scales_with:
                if name in given:
                    value = (given[name].T * jnp.asarray(value).T).T
            if field.in_outage is not None and "outage" in given:
                later_axes = jnp.ndim(value) - 1 - field.axes.index("N")
                is_out = given["outage"].reshape(-1, *[1] * later_axes) > 0
                value = jnp.where(is_out, field.in_outage, jnp.asarray(value))
            return value

        energies = {key: given[name] for name, key in FLEET_ENERGIES.items() if name in given}
        case = map_declared(vary, case.replace(fleets=case.fleets.replace(**energies)))
        if "renewable_maximum" in given:
            case = case.replace(
                renewables=_with_maximum(case.renewables, given["renewable_maximum"])
            )
        if "outage_from" in given:
            case = case.replace(thermal=_with_outages(case.thermal, given["outage_from"]))
        case = case.replace(reserves=given.get("reserves", case.reserves))
        if "bus_demand" in given and case.buses is not None:
            buses = summed(case.buses.replace(demand=given["bus_demand"]), len(case.demand))
            return case.replace(buses=buses, demand=buses.demand_total)
        return case.replace(demand=given.get("demand", case.demand))


def _with_maximum(plants: Renewables, most: jax.Array) -> Renewables:
    share = plants.minimum / jnp.where(plants.maximum > 0, plants.maximum, 1)
    least = jnp.where(plants.maximum > 0, share * most, jnp.minimum(plants.minimum, most))
    if plants.is_demand is not None:
        is_demand = jnp.asarray(plants.is_demand)[:, None] > 0
        least, most = (
            jnp.where(is_demand, plants.minimum, least),
            jnp.where(is_demand, plants.maximum, most),
        )
    return plants.replace(minimum=least, maximum=most)


def _with_outages(units: Thermal, first: jax.Array) -> Thermal:
    """The earlier of the case's own outage and the scenario's holds."""
    if units.outage_from is not None:
        own = jnp.asarray(units.outage_from, first.dtype)
        first = jnp.where((own > 0) & ((first == 0) | (own < first)), own, first)
    return units.replace(outage_from=first)


def _check_demands(case: Case, given: Collection[str]) -> None:
    if "bus_demand" in given and case.buses is None:
        raise InputError("scenarios.bus_demand: the case has no buses; give demand instead")
    if "bus_demand" in given and "demand" in given:
        raise InputError("scenarios: give demand or bus_demand, not both")


def _check_one(case: Case, given: Mapping[str, jax.Array]) -> None:
    sizes = sizes_of(case)
    for name, value in given.items():
        expected = tuple(sizes[axis] for axis in QUANTITIES[name].axes)
        is_misfit = value.ndim == len(expected) and any(
            own not in (1, full) for own, full in zip(value.shape, expected, strict=True)
        )
        if value.ndim > len(expected) or is_misfit:
            raise InputError(
                f"scenarios.{name} has the shape {value.shape}; apply expected {expected}, one "
                f"scenario{batch_hint(value.shape, expected)}"
            )


def _given(scenarios: Scenarios) -> dict[str, ArrayLike]:
    return {name: value for name, value in vars(scenarios).items() if value is not None}


def checked_arrays(case: Case, scenarios: Scenarios) -> Fields:
    """The fields that are given, in NumPy. Raises `InputError` unless they fit the case."""
    fields: Fields = {}
    for name, value in _given(scenarios).items():
        try:
            fields[name] = np.asarray(value, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"scenarios.{name}: expected an array of numbers: {error}") from None
    checked_shapes(case, {name: array.shape for name, array in fields.items()})
    for name, array in fields.items():
        quantity = QUANTITIES[name].for_horizon(sizes_of(case)["T"])
        if len(bad := np.argwhere(~quantity.allows(array) & _is_read(case, name))):
            place = tuple(bad[0].tolist())
            raise InputError(
                f"scenarios.{name}{list(place)}: expected {quantity.expected}, got {array[place]}"
            )
    return fields


def _is_read(case: Case, name: str) -> Any:
    """A flexible demand's row is not, and is below 0 in the case. Traced marks cannot tell."""
    if name != "renewable_maximum" or (marks := case.renewables.is_demand) is None:
        return True
    return not isinstance(marks, Tracer) and np.reshape(marks, (-1, 1)) == 0


def checked_shapes(case: Case, shapes: Mapping[str, tuple[int, ...]]) -> int:
    """The number of scenarios, from the shapes of the fields that are given."""
    _check_demands(case, shapes)
    sizes, (count,) = sizes_of(case), next(iter(shapes.values()), (0,))[:1] or (1,)
    for name, shape in shapes.items():
        expected = (count, *(sizes[axis] for axis in QUANTITIES[name].axes))
        if shape != expected:
            raise InputError(f"scenarios.{name} has the shape {shape}; expected {expected}")
    if not count:
        raise InputError("scenarios: there are none; give at least one field, with one row or more")
    return count
