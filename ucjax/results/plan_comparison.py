"""The `comparison` of plan.json, from the audited results of each way to commit."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.series import Table, period_hours
from ucjax.model.tolerances import SOLVER_TOLERANCE
from ucjax.results.plan_audit import is_slow
from ucjax.results.plan_figures import Values, cvar_of, mean_with_error

SHORTFALLS = {"unserved": "unserved load", "surplus": "a surplus", "reserve": "missing reserve"}
# Each saving, as the dearer and the cheaper side are expected to be.
SAVINGS = {
    "value_of_stochastic_solution": ("mean_forecast", "plan"),
    "value_of_perfect_information": ("plan", "foresight"),
}


class Record(NamedTuple):
    """How one way to commit fared. NaN stands for a scenario without a schedule, or a bound."""

    cost: Values  # [scenarios] with only the shortfalls that the case prices
    lower_bound: Values  # [scenarios]
    missed: Values  # [scenarios, rows] MWh, of `SHORTFALLS` and then of each reserve product


def record_of(case: Document, results: Iterable[Document]) -> Record:
    products = case.get("reserve_products", {})

    def figures(result: Document) -> list[float]:
        if not has_schedule(result):
            return [np.nan] * (2 + len(SHORTFALLS) + len(products))
        powers = [result.get("shortfalls", {}).get(row, 0) for row in SHORTFALLS]
        powers += [result["reserve_products"][name]["shortfall"] for name in products]
        missed = (period_hours(case) * x[x > SOLVER_TOLERANCE].sum() for x in map(np.array, powers))
        return [result["cost"], result.get("lower_bound", np.nan), *missed]

    table = np.array([figures(result) for result in results])
    return Record(table[:, 0], table[:, 1], table[:, 2:])


def comparison(
    case: Document, records: dict[str, Record], weights: Values, cvar_level: float | None
) -> Document:
    """`records` has `plan`, `foresight` and, if that has a commitment, `mean_forecast`."""
    is_possible = weights > 0
    records = {name: Record(*(x[is_possible] for x in own)) for name, own in records.items()}
    weights = weights[is_possible]
    records["foresight"] = _cheapest(case, records)
    strategies = {name: _entry(case, x, weights, cvar_level) for name, x in records.items()}
    savings = {
        name: mean_with_error(records[dear].cost - records[cheap].cost, weights)
        for name, (dear, cheap) in SAVINGS.items()
        if all("cost" in strategies.get(side, ()) for side in (dear, cheap))
    }
    return {"scenarios": len(weights), "strategies": strategies, **savings}


def hedge(case: Document, on: Table, for_the_mean: Table) -> Document:
    """The hours that the plan adds to the mean forecast's, and takes from it, by slow unit."""
    added, removed = (
        period_hours(case) * is_slow(case) * (first & ~second).sum(1)
        for first, second in ((on, for_the_mean), (for_the_mean, on))
    )
    return {
        name: {"hours_added": float(more), "hours_removed": float(fewer)}
        for name, more, fewer in zip(case["thermal_generators"], added, removed, strict=True)
        if more or fewer
    }


def _unpriced(case: Document, record: Record) -> Table:
    """[scenarios, rows] whether a row is missed that has no price."""
    is_hard = [row not in case.get("shortfall_prices", {}) for row in SHORTFALLS]
    is_hard += ["shortfall_price" not in x for x in case.get("reserve_products", {}).values()]
    found: Table = (record.missed > 0) & is_hard
    return found


def _cheapest(case: Document, records: dict[str, Record]) -> Record:
    """With foresight, any plan's valid schedule could have been chosen too."""
    ways = [records["foresight"], *(x for name, x in records.items() if name != "foresight")]
    costs = [np.where(np.isnan(x.cost) | _unpriced(case, x).any(1), np.inf, x.cost) for x in ways]
    best = (np.argmin(costs, axis=0), np.arange(len(costs[0])))
    cost, _, missed = (np.array(x)[best] for x in zip(*ways, strict=True))
    return Record(cost, np.minimum(ways[0].lower_bound, cost), missed)


def _entry(case: Document, record: Record, weights: Values, cvar_level: float | None) -> Document:
    has_none, unpriced = np.isnan(record.cost), _unpriced(case, record)
    entry: Document = {"shortfall_chance": float(weights @ (has_none | record.missed.any(1)))}
    of_all = f"of {len(weights):,} scenarios"
    if has_none.any():
        return entry | {"message": f"has no valid schedule in {has_none.sum():,} {of_all}"}
    entry["unserved_energy"] = float(weights @ record.missed[:, 0])
    if unpriced.any():
        labels = [*SHORTFALLS.values(), *(f"missing {x}" for x in case.get("reserve_products", ()))]
        rows = " or ".join(x for x, row in zip(labels, unpriced.T, strict=True) if row.any())
        count = unpriced.any(1).sum()
        return entry | {"message": f"has {rows} without a price in {count:,} {of_all}"}
    entry["cost"] = mean_with_error(record.cost, weights)
    if np.isfinite(record.lower_bound).all():
        entry["lower_bound"] = mean_with_error(record.lower_bound, weights)
    if cvar_level is not None:
        entry["cvar"] = cvar_of(record.cost, weights, cvar_level)
    return entry
