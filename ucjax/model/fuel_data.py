"""The part of a `Case` that describes fuels and emissions."""
# ruff: noqa: RUF009

import dataclasses
from typing import Any

import jax
from jax import Array

from ucjax.model.fields import FLAG, Replaceable, declare

NO_ROW = -1  # in the place of the number of a fuel or a pollutant


def _number(axis: str, key: str, meaning: str, **facts: Any) -> Any:
    meaning = f"The number of {meaning}, from 0; -1 for none."
    return declare(
        axis, meaning=meaning, made_from=(key,), if_absent=NO_ROW, padding=NO_ROW, **facts
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Fuels(Replaceable):
    """What units burn and emit, and what that costs on top of their own cost curves.

    In an hour at output p, a unit burns `heat_rate * p + use_constant` plus the integral from 0
    to p of a step function that takes the value `use_slopes[s]` from its `cost_knots[s]` on.
    """

    price: Array = declare("U(T)", unit="cost/fuel", meaning="The price of each fuel.", if_absent=0)
    contents: Array = declare(
        "UE",
        unit="amount/fuel",
        meaning="What burning each fuel emits.",
        made_from=("emissions",),
        if_absent=0,
    )
    emission_prices: Array = declare(
        "E(T)",
        unit="cost/amount",
        meaning="The price of each pollutant.",
        made_from=("emission_prices",),
        if_absent=0,
    )
    of_units: Array = _number("N", "fuel", "the unit's fuel")
    heat_rate: Array = declare(
        "N", unit="fuel/MWh", meaning="The fuel burnt for a MWh.", if_absent=0
    )
    price_factor: Array = declare(
        "N",
        meaning="A factor on the price of the fuel that the unit burns while it runs.",
        key="fuel_price_factor",
        if_absent=1,
        scales_with=("fuel_price",),
    )
    use_constant: Array = declare(
        "N",
        unit="fuel/h",
        meaning="The fuel curve's value at no output.",
        made_from=("fuel_use",),
        if_absent=0,
    )
    use_slopes: Array = declare(
        "NS",
        unit="fuel/MWh",
        meaning="The fuel curve's slope from each of `thermal.cost_knots` on.",
        made_from=("fuel_use",),
        if_absent=0,
    )
    emission_rates: Array = declare(
        "NE",
        unit="amount/MWh",
        meaning="The unit's own emissions, where `has_emission_rate` is 1.",
        made_from=("emissions",),
        if_absent=0,
    )
    has_emission_rate: Array = declare(
        "NE",
        unit=FLAG,
        meaning="Whether the unit's own rate holds, in the place of its fuel's emissions.",
        made_from=("emissions",),
        if_absent=0,
    )
    budget_fuel: Array | None = _number(
        "B", "fuel", "the fuel that the budget limits", default=None
    )
    budget_emission: Array | None = _number(
        "B", "emission", "the pollutant that the budget limits", default=None
    )
    startup_use: Array | None = declare(
        "NK",
        default=None,
        unit="fuel",
        meaning="The fuel burnt by a start in each tier.",
        made_from=("startup",),
        if_absent=0,
    )
    of_plants: Array | None = _number(
        "R", "fuel", "the fuel that labels the plant", default=None, is_for_studies=True
    )
    of_fleets: Array | None = _number(
        "F", "fuel", "the fuel that labels the fleet", default=None, is_for_studies=True
    )
