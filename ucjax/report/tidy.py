"""A result as tidy tables: one observation per row, and one variable per column."""

from collections.abc import Iterable
from typing import Any

from ucjax.formats.json_file import Document
from ucjax.formats.validation import FORMAT_VERSION

Columns = dict[str, list[Any]]
GROUPS = ("thermal_generators", "renewable_generators", "ev_fleets", "storage", "flexible_demand")
_STORE_KEYS = ("charge", "discharge", "energy", "spill")
_PRODUCT_KEYS = ("direction", "requirement", "shortfall", "price", "convex_hull_price")
_SYSTEM_SERIES = ("load", "reserve_required", "reserve_held", "renewable_available")
_BUDGET_KEYS = ("used", "minimum", "maximum", "price", "convex_hull_price")
_NETWORK_COLUMNS = {
    "buses": ("bus", "price", "convex_hull_price", "unserved", "surplus"),
    "lines": ("line", "from_bus", "to_bus", "flow", "limit", "emergency_limit", "overload"),
    "links": ("link", "from_bus", "to_bus", "flow", "minimum", "maximum"),
    "interfaces": ("interface", "flow", "minimum", "maximum", "overload"),
}


def tidy_tables(document: Document) -> dict[str, Columns]:
    """Tables without rows are left out."""
    kinds = {"batch": _of_batch, "ev_study": _of_study, "plan": _of_plan}
    tables = kinds.get(document.get("kind", ""), _of_result)(document)
    scalars = {k: x for k, x in document.items() if not isinstance(x, dict | list)}
    facts = [
        *({"format_version": FORMAT_VERSION} | scalars | document.get("statistics", {})).items()
    ]
    facts += [(f"proof_{key}", x) for key, x in document.get("proof", {}).items()]
    facts += [(f"emissions_{name}", x) for name, x in document.get("emissions", {}).items()]
    facts += [("note", note) for note in document.get("notes", ())]
    tables = {"about": _records({"key": key, "value": x} for key, x in facts)} | tables
    return {name: columns for name, columns in tables.items() if any(columns.values())}


def _records(rows: Iterable[Document]) -> Columns:
    rows = list(rows)
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}


def _by_period(label: str, entries: Document, keys: Iterable[str]) -> Columns:
    keys = [key for key in keys if all(key in entry for entry in entries.values())]
    columns: Columns = {key: [] for key in (label, "period", *keys)}
    for name, entry in entries.items():
        periods = len(entry[keys[0]])
        columns[label] += [name] * periods
        columns["period"] += range(1, periods + 1)
        for key in keys:
            columns[key] += entry[key]
    return columns


def _of_result(result: Document) -> dict[str, Columns]:
    series = {key: x for key, x in result.get("system", {}).items() if key in _SYSTEM_SERIES}
    series |= {f"price_{key}": x for key, x in result.get("prices", {}).items()}
    series |= {f"shortfall_{key}": x for key, x in result.get("shortfalls", {}).items()}
    periods = range(1, 1 + max(map(len, series.values()), default=0))
    units, plants, fleets, stores, demands = (result.get(group, {}) for group in GROUPS)
    count = max((len(x["on"]) for x in units.values()), default=0)
    return {
        "system": {"period": list(periods), **series},
        "units": _by_period("unit", units, ("on", "power")),
        "forced_outages": _records(
            {"unit": name, "outage_from": first}
            for name, first in result.get("system", {}).get("forced_outages", {}).items()
        ),
        "renewables": _by_period("plant", plants, ("power",)),
        "fleets": _spread("fleet", fleets, _STORE_KEYS, count),
        "sessions": _of_sessions(fleets, count),
        "storage": _spread("store", stores, _STORE_KEYS, count),
        "flexible_demand": _by_period("demand", demands, ("served",)),
        **_of_products(result, count),
        **_of_fuels(result),
        "budgets": _records(
            {"budget": name} | {key: budget[key] for key in _BUDGET_KEYS if key in budget}
            for name, budget in result.get("budgets", {}).items()
        ),
        "settlement": _records(
            {"pricing": pricing, "group": group, "asset": name, **account}
            for pricing, groups in result.get("settlement", {}).items()
            for group in GROUPS
            for name, account in groups.get(group, {}).items()
        ),
        "reasons": _records(
            {key: ", ".join(map(str, x)) if isinstance(x, list) else x for key, x in reason.items()}
            for reason in result.get("reasons", ())
        ),
        "windows": _records(result.get("windows", ())),
        **_of_network(result, count),
    }


def _of_sessions(fleets: Document, periods: int) -> Columns:
    """A row for each period of each stay, with one vehicle's net power."""
    columns: Columns = {key: [] for key in ("fleet", "session", "vehicles", "period", "kw")}
    for name, fleet in fleets.items():
        own = fleet.get("sessions", {"first_period": [], "kw": []})
        vehicles = own.get("vehicles", [None] * len(own["kw"]))
        for number, (first, count, kw) in enumerate(
            zip(own["first_period"], vehicles, own["kw"], strict=True), 1
        ):
            for key, value in (("fleet", name), ("session", number), ("vehicles", count)):
                columns[key] += [value] * len(kw)
            columns["period"] += [(first - 1 + step) % periods + 1 for step in range(len(kw))]
            columns["kw"] += kw
    return columns


def _of_products(result: Document, periods: int) -> dict[str, Columns]:
    products = result.get("reserve_products", {})
    return {
        "reserve_products": _spread("product", products, _PRODUCT_KEYS, periods),
        "reserve_held": _records(
            {"product": name, "asset": asset, "period": period, "held": held}
            for name, product in products.items()
            for asset, series in product.get("held", {}).items()
            for period, held in enumerate(series, 1)
        ),
        "reserve_revenue": _records(
            {"pricing": pricing, "product": name, "asset": asset, "revenue": revenue}
            for pricing, groups in result.get("settlement", {}).items()
            for name, revenues in groups.get("reserve_products", {}).items()
            for asset, revenue in revenues.items()
        ),
    }


def _of_fuels(result: Document) -> dict[str, Columns]:
    fuels = result.get("fuels", {})
    return {
        "unit_costs": _records(
            {"unit": name} | x for name, x in result.get("unit_costs", {}).items()
        ),
        "fuels": _records(
            {"fuel": name} | {key: x[key] for key in ("output", "cost", "used")}
            for name, x in fuels.items()
        ),
        "emissions": _records(
            {"fuel": name, "pollutant": pollutant, "amount": amount}
            for name, x in fuels.items()
            for pollutant, amount in x["emissions"].items()
        ),
    }


def _of_network(result: Document, periods: int) -> dict[str, Columns]:
    return {
        **{
            group: _spread(label, result.get(group, {}), keys, periods)
            for group, (label, *keys) in _NETWORK_COLUMNS.items()
        },
        "congestion": _records(result.get("congestion", ())),
        "outages": _records(
            {"line": name} | {key: line.get(key) for key in ("worst_outage", "outage_loading")}
            for name, line in result.get("lines", {}).items()
            if "outage_loading" in line
        ),
        "payments": _records(
            {"pricing": pricing, **groups["network"]}
            for pricing, groups in result.get("settlement", {}).items()
            if "network" in groups
        ),
        "overloads": _records(result.get("ignored_network", {}).get("overloads", ())),
    }


def _spread(label: str, entries: Document, keys: Iterable[str], periods: int) -> Columns:
    """As `_by_period`, where an entry may lack a key or have one value for all periods."""
    keys = [key for key in keys if any(key in entry for entry in entries.values())]

    def series(value: Any) -> list[Any]:
        return value if isinstance(value, list) else [value] * periods

    full = {name: {key: series(x.get(key)) for key in keys} for name, x in entries.items()}
    return _by_period(label, full, keys) if keys else {}


def _of_study(study: Document) -> dict[str, Columns]:
    strategies = study["strategies"]
    solved = {name: entry for name, entry in strategies.items() if "cost" in entry}
    sessions: Columns = {}
    for name, entry in solved.items():
        own = _of_sessions(entry["result"].get("ev_fleets", {}), len(entry["ev_power"]))
        for key, values in ({"strategy": [name] * len(own["kw"])} | own).items():
            sessions.setdefault(key, []).extend(values)
    return {
        "strategies": _records(
            {"strategy": name}
            | {k: x for k, x in entry.items() if not isinstance(x, dict | list)}
            | {f"emissions_{key}": x for key, x in entry.get("emissions", {}).items()}
            for name, entry in strategies.items()
        ),
        "differences": _records(map(_flattened, study["differences"])),
        "loads": _by_period("strategy", solved, ("ev_power", "total_load")),
        "sessions": sessions,
    }


def _flattened(entry: Document) -> Document:
    """An object's keys join its own, as in `saving_in_energy`."""
    flat = {key: x for key, x in entry.items() if not isinstance(x, dict)}
    inner = {key: x for key, x in entry.items() if isinstance(x, dict)}
    return flat | {f"{key}_{name}": x for key, own in inner.items() for name, x in own.items()}


def _of_batch(batch: Document) -> dict[str, Columns]:
    return {key: batch[key] for key in ("scenarios", "units", "fuels") if key in batch}


def _of_plan(plan: Document) -> dict[str, Columns]:
    def flat(entry: Document) -> Document:
        """An estimate has two columns."""
        columns = {}
        for key, x in entry.items():
            is_estimate = isinstance(x, dict)
            columns[key] = x["mean"] if is_estimate else x
            columns |= {f"{key}_standard_error": x["standard_error"]} if is_estimate else {}
        return columns

    comparison = plan.get("comparison", {})
    return {
        **(_of_batch(plan) if "statistics" in plan else {}),
        "planned_commitment": _by_period("unit", plan.get("thermal_generators", {}), ("on",)),
        "strategies": _records(
            {"strategy": name} | flat(x) for name, x in comparison.get("strategies", {}).items()
        ),
        "differences": _records(
            {"saving": key} | x for key, x in comparison.items() if key.startswith("value_of_")
        ),
    }
