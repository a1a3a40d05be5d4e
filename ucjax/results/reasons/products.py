"""Reserve products that no schedule can meet, and those that an attempt leaves short."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucjax.audit.reserve_products import requirements_met
from ucjax.audit.schedule import Verdict
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.series import Entry, Table, one_series, series_of
from ucjax.model.tolerances import SOLVER_TOLERANCE
from ucjax.results.product_table import product_table
from ucjax.results.reasons.fleets import FleetReach
from ucjax.results.reasons.needs import system_needs
from ucjax.results.reasons.reach import UnitReach
from ucjax.results.reasons.reason import largest, named, reason, with_the_rest
from ucjax.results.unit_table import UnitTable


class _Offer(NamedTuple):
    """Each is [assets, T], and no schedule does better."""

    held: Table
    extent: Table  # output plus what is held upward; or what is held downward, less the output


def unreachable_products(
    case: Entry, table: UnitTable, units: UnitReach, fleets: list[FleetReach]
) -> Iterator[Entry]:
    """Each is a proof. A product is tested as if no other were asked for."""
    products, periods = case.get("reserve_products", {}), int(case["time_periods"])
    names = [name for group in GROUPS for name in case.get(group, ())]
    is_soft = "reserve" in case.get("shortfall_prices", {})
    plain = one_series(case, "reserves", periods) * (not is_soft)
    for name, required in _hard_requirements(case).items():
        counts = np.array([name in requirements_met(products, other) for other in products])
        is_up = products[name].get("direction", "up") == "up"
        offers = (
            _of_units(case, table, units, counts, is_up=is_up),
            _of_plants(case, counts, is_up=is_up),
            *_of_fleets(case, fleets, counts, is_up=is_up),
        )
        held, extent = (np.vstack(x) for x in zip(*offers, strict=True))
        least, most = system_needs(case)
        beside_load = (extent.sum(0) + (-least - plain if is_up else most)).clip(min=0)
        sizes = required - np.minimum(held.sum(0), beside_load)
        for t in largest(sizes):
            possible = min(held[:, t].sum(), beside_load[t])
            cause = f"its providers can hold at most {possible:,.6g} MW ({{assets}})"
            if possible < held[:, t].sum():
                served = "the load and the spinning reserve" if is_up and plain[t] else "the load"
                cause = f"beside {served} there is room for at most {possible:,.6g} MW"
                cause += " (providers: {assets})"
            text = "Reserve {product} is short by {size} in {period}: "
            text += f"it asks for {required[t]:,.6g} MW, and {cause}."
            assets = named(names, held[:, t])
            found = reason("reserve_product", t, sizes[t], assets, text, product=name)
            yield with_the_rest(found, sizes)


def short_products(case: Entry, verdict: Verdict) -> Iterator[Entry]:
    for name, required in _hard_requirements(case).items():
        cover = verdict.products[name]
        sizes = np.nan_to_num(required - cover.counted)
        for t in largest(sizes, SOLVER_TOLERANCE):
            assets = named(list(cover.held), np.array([x[t] for x in cover.held.values()]))
            text = "In the nearest attempt reserve {product} is short by {size} in {period}"
            text += "; it is held by {assets}." if assets else "."
            found = reason("reserve_product", t, sizes[t], assets, text, product=name, proven=False)
            yield with_the_rest(found, sizes, SOLVER_TOLERANCE)


def _hard_requirements(case: Entry) -> dict[str, Table]:
    return {
        name: one_series(product, "requirement", int(case["time_periods"]))
        for name, product in case.get("reserve_products", {}).items()
        if "shortfall_price" not in product
    }


def _of_units(
    case: Entry, table: UnitTable, reach: UnitReach, counts: Table, *, is_up: bool
) -> _Offer:
    """`counts` [Q] marks the products that meet the requirement."""
    products = product_table(case, "thermal_generators")
    most = products.most[:, counts].sum(1, keepdims=True)
    if not is_up:
        return _Offer(
            reach.may_run * (reach.cap - table.low).clip(0, most), -table.low * reach.must_run
        )
    running = reach.may_run * (reach.ceiling - np.maximum(table.low, reach.floor)).clip(0, most)
    offline = np.minimum(products.offline[:, counts].sum(1), products.offline.max(1))
    while_off = offline[:, None] * ~(reach.must_run | table.is_barred)
    return _Offer(np.maximum(running, while_off), np.maximum(reach.ceiling, while_off))


def _of_plants(case: Entry, counts: Table, *, is_up: bool) -> _Offer:
    plants, periods = list(case.get("renewable_generators", {}).values()), int(case["time_periods"])
    low, high = (series_of(plants, f"power_output_{x}", periods) for x in ("minimum", "maximum"))
    provides = product_table(case, "renewable_generators").most[:, counts].any(1, keepdims=True)
    return _Offer(provides * (high - low), high if is_up else -low)


def _of_fleets(
    case: Entry, reaches: list[FleetReach], counts: Table, *, is_up: bool
) -> Iterator[_Offer]:
    products, periods = product_table(case, "ev_fleets"), int(case["time_periods"])
    fleets = list(case.get("ev_fleets", {}).values())
    mode = "discharge" if is_up else "charge"
    ratings = series_of(fleets, f"{mode}_maximum", periods)
    efficiencies = series_of(fleets, f"{mode}_efficiency", periods, 1)
    floors = series_of(fleets, "energy_minimum", periods)
    for i, reach in enumerate(reaches):
        # Its output, counted in the product's direction.
        least, most = reach.power if is_up else -reach.power[::-1]
        if is_up:
            backing = (reach.fullest - floors[i]) * efficiencies[i]
        else:
            backing = (reach.limits.most - reach.emptiest) / efficiencies[i]
        held = np.zeros(periods)
        if len(durations := products.duration[counts & (products.most[i] > 0)]):
            sustained = backing / durations.min() if durations.min() else np.inf
            held = np.minimum(ratings[i] - least, sustained).clip(min=0)
        yield _Offer(held, np.minimum(most + held, ratings[i]))
