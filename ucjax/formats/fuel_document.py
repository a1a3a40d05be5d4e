"""Add the fuels and emissions of a `Case` to its document."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import as_series
from ucjax.model.case import Names, Thermal
from ucjax.model.errors import InputError
from ucjax.model.fuel_data import NO_ROW, Fuels


def add_fuels(document: Document, fuels: Fuels, thermal: Thermal, names: Names) -> None:
    """In place. The arrays are NumPy's, with all their axes."""
    # Every fuel lists every pollutant, so that they keep their order.
    document["fuels"] = {
        name: {
            "price": as_series(fuels.price[u]),
            "emissions": dict(zip(names.pollutants, fuels.contents[u].tolist(), strict=True)),
        }
        for u, name in enumerate(names.fuels)
    }
    prices = zip(names.pollutants, fuels.emission_prices, strict=True)
    document["emission_prices"] = {name: as_series(x) for name, x in prices if x.any()}
    budgets = document["budgets"] or {}
    for entries, key, field, among in (
        (document["thermal_generators"], "fuel", "of_units", names.fuels),
        (document["renewable_generators"], "fuel", "of_plants", names.fuels),
        (document["ev_fleets"], "fuel", "of_fleets", names.fuels),
        (budgets, "fuel", "budget_fuel", names.fuels),
        (budgets, "emission", "budget_emission", names.pollutants),
    ):
        if entries and (numbers := getattr(fuels, field)) is not None:
            for entry, name in zip(entries.values(), _named(numbers, among, field), strict=True):
                entry |= {} if name is None else {key: name}
    for i, unit in enumerate(document["thermal_generators"].values()):
        _add_to_unit(unit, fuels, thermal, i, names.pollutants)
    for name, budget in budgets.items():
        if (kinds := budget.keys() & {"fuel", "emission"}) and (
            any(budget.pop("per_mwh").values()) or len(kinds) > 1
        ):
            raise InputError(
                f"budget {name!r}: a file holds only one of weights, fuel and emission"
            )


def _named(numbers: Any, among: Sequence[str], field: str) -> list[str | None]:
    if not np.isin(numbers, np.arange(NO_ROW, len(among))).all():
        raise InputError(f"Fuels.{field}: expected whole numbers from -1 to {len(among) - 1}")
    return [None if number == NO_ROW else among[int(number)] for number in numbers]


def _add_to_unit(
    unit: Document, fuels: Fuels, thermal: Thermal, i: int, pollutants: Sequence[str]
) -> None:
    if fuels.use_constant[i] or fuels.use_slopes[i].any():
        unit["fuel_use"] = _fuel_use(fuels, thermal, i)
    elif heat_rate := fuels.heat_rate[i].item():
        unit["heat_rate"] = heat_rate
    if unit.keys() & {"fuel_use", "heat_rate"} and fuels.price_factor[i] != 1:
        unit["fuel_price_factor"] = fuels.price_factor[i].item()
    if own := np.flatnonzero(fuels.has_emission_rate[i] > 0).tolist():
        unit["emissions"] = {pollutants[e]: fuels.emission_rates[i, e].item() for e in own}
    if fuels.startup_use is not None and fuels.startup_use[i].any():
        burnt = dict(
            zip(thermal.startup_lags[i].tolist(), fuels.startup_use[i].tolist(), strict=True)
        )
        for tier in unit["startup"]:
            tier["fuel"] = burnt[tier["lag"]]


def _fuel_use(fuels: Fuels, thermal: Thermal, i: int) -> list[Document]:
    knots, slopes = np.asarray(thermal.cost_knots[i]), fuels.use_slopes[i] + fuels.heat_rate[i]
    low, high, ends = (
        thermal.minimum[i].min(),
        thermal.maximum[i].max(),
        np.append(knots[1:], np.inf),
    )
    bends = knots[1:][np.diff(slopes) != 0]
    return [
        {
            "mw": mw,
            "fuel": float(fuels.use_constant[i] + (np.clip(mw, knots, ends) - knots) @ slopes),
        }
        for mw in np.unique(np.clip([low, *bends, high], low, max(low, high))).tolist()
    ]
