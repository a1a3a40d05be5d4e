"""Variants of one case. B counts the scenarios."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.quantities import QUANTITIES, Fields


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenarios:
    """What differs from the case, with one row per scenario. What is left out does not differ."""

    demand: ArrayLike | None = None  # [B, T] MW
    reserves: ArrayLike | None = None  # [B, T] MW
    renewable_maximum: ArrayLike | None = None  # [B, R, T] MW; the minimum moves in proportion
    fuel_price: ArrayLike | None = None  # [B, N] factor on production costs, not on starts
    outage: ArrayLike | None = None  # [B, N] 1 where a unit is off throughout
    fleet_size: ArrayLike | None = None  # [B, F] factor on a fleet's power and energy
    fleet_availability: ArrayLike | None = None  # [B, F, T] share of its maximum power

    def apply(self, case: Case) -> Case:
        """The case in one scenario, whose fields lack the first axis, as under `jax.vmap`."""
        given = {
            name: jnp.asarray(value, case.demand.dtype) for name, value in _given(self).items()
        }
        units, plants, fleets = case.thermal, case.renewables, case.fleets
        if (most := given.get("renewable_maximum")) is not None:
            share = plants.minimum / jnp.where(plants.maximum > 0, plants.maximum, 1)
            least = jnp.where(plants.maximum > 0, share * most, jnp.minimum(plants.minimum, most))
            plants = plants.replace(minimum=least, maximum=most)
        if (price := given.get("fuel_price")) is not None:
            units = units.replace(
                cost_constant=(price * units.cost_constant.T).T,
                cost_quadratic=(price * units.cost_quadratic.T).T,
                cost_slopes=(price * units.cost_slopes.T).T,
            )
        if (outage := given.get("outage")) is not None:
            # Just stopped, and bound to stay off for longer than the horizon.
            stopped: dict[str, float] = {"on_t0": 0, "power_t0": 0, "time_t0": 1, "must_run": 0}
            stopped["time_down_minimum"] = 1e9
            stopped |= {"fixed_on": 0} if units.fixed_on is not None else {}
            units = units.replace(
                **{
                    k: jnp.where(outage > 0, value, getattr(units, k).T).T
                    for k, value in stopped.items()
                }
            )
        if (size := given.get("fleet_size")) is not None:
            amounts = {
                k: v
                for k, v in vars(fleets).items()
                if v is not None and not k.endswith(("efficiency", "cost"))
            }
            fleets = fleets.replace(**{k: (size * value.T).T for k, value in amounts.items()})
        if (plugged_in := given.get("fleet_availability")) is not None:
            fleets = fleets.replace(
                charge_maximum=plugged_in * fleets.charge_maximum,
                discharge_maximum=plugged_in * fleets.discharge_maximum,
            )
        return case.replace(
            demand=given.get("demand", case.demand),
            reserves=given.get("reserves", case.reserves),
            thermal=units,
            renewables=plants,
            fleets=fleets,
        )


def _given(scenarios: Scenarios) -> dict[str, ArrayLike]:
    return {name: value for name, value in vars(scenarios).items() if value is not None}


def checked_arrays(case: Case, scenarios: Scenarios) -> Fields:
    """The fields that are given, in NumPy. Raises `InputError` unless they fit the case."""
    (plants, periods), units = case.renewables.maximum.shape, len(case.thermal.maximum)
    sizes = {"thermal_generators": units, "renewable_generators": plants}
    sizes["ev_fleets"] = len(case.fleets.energy_t0)
    fields: Fields = {}
    for name, value in _given(scenarios).items():
        quantity = QUANTITIES[name]
        try:
            array = np.asarray(value, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"scenarios.{name}: expected an array of numbers: {error}") from None
        count = next(iter(fields.values()), array).shape[:1] or (1,)
        shape = (*count, *quantity.shape(sizes.get(quantity.group, 0), periods))
        if array.shape != shape:
            raise InputError(f"scenarios.{name} has the shape {array.shape}; expected {shape}")
        if len(bad := np.argwhere(~quantity.allows(array))):
            place = tuple(bad[0].tolist())
            raise InputError(
                f"scenarios.{name}{list(place)}: expected {quantity.expected}, got {array[place]}"
            )
        fields[name] = array
    if not any(map(len, fields.values())):
        raise InputError("scenarios: there are none; give at least one field, with one row or more")
    return fields
