"""What a way to charge is worth in energy, in congestion and in reserve.

A strategy is solved again without the vehicles' reserve, and then as one bus as well. The cost of
that last case is for energy, and each step back to the whole case adds a part.
"""

from collections.abc import Callable, Collection
from typing import Any

from ucjax.formats.json_file import Document
from ucjax.formats.network_options import as_one_bus
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.series import bus_demands

Costs = dict[str, float] | None  # by part; None if one of its cases has no schedule


def cost_parts(
    case: Document,
    result: Document,
    fleets: Collection[str],
    added_cost: float,
    solved: Callable[[Document], tuple[Document, Any]],
) -> Costs:
    """`result` is that of the `case`, and `added_cost` is for energy that it leaves out."""
    if not has_schedule(result):
        return None
    parts, cost = {}, result["cost"]
    for part, simpler in _simpler_cases(case, fleets).items():
        if part == "reserve" and not _holds_any(result, fleets):
            parts[part] = 0.0
        elif has_schedule(found := solved(simpler)[0]):
            parts[part], cost = cost - found["cost"], found["cost"]
        else:
            return None
    return {"energy": cost + added_cost} | parts


def saving_parts(before: Costs, after: Costs) -> Document:
    """The key of a difference. A saving that is all in energy needs none."""
    if before is None or after is None or len(before) == 1:
        return {}
    return {"saving_in": {part: cost - after[part] for part, cost in before.items()}}


def _simpler_cases(case: Document, fleets: Collection[str]) -> dict[str, Document]:
    """By the part that each leaves out, beyond the one before."""
    cases, products = {}, case.get("reserve_products", {})
    if held := {k: x for k, x in products.items() if set(x.get("providers", ())) & set(fleets)}:
        others = {
            name: x | {"providers": [asset for asset in x["providers"] if asset not in fleets]}
            for name, x in held.items()
        }
        cases["reserve"] = case = case | {"reserve_products": products | others}
    if "buses" in case:
        cases["congestion"] = as_one_bus(case, bus_demands(case).sum(0).tolist())
    return cases


def _holds_any(result: Document, fleets: Collection[str]) -> bool:
    return any(x["held"].keys() & set(fleets) for x in result["reserve_products"].values())
