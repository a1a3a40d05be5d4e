"""A checked case as tables, which read back as the same case."""

import re
from pathlib import Path
from typing import Any

from ucjax.formats.csv_file import Cell, csv_text
from ucjax.formats.json_file import Document
from ucjax.formats.output_file import write_bytes, write_folder
from ucjax.formats.sheets.headings import Vocabulary
from ucjax.formats.tables import columns, network_columns
from ucjax.formats.tables.columns import DEMAND, FLEETS, PLANTS, TIME, UNITS
from ucjax.formats.tables.limits import SETTINGS, beyond_tables
from ucjax.formats.tables.network_columns import BUSES, INTERFACES, LINES, LINKS
from ucjax.formats.tables.plants import plant_column
from ucjax.formats.validation import FORMAT_VERSION, refuse
from ucjax.model.errors import InputError

Rows = list[list[Cell]]

_SERIES = columns.SERIES | network_columns.SERIES | {BUSES: {"demand"}}
# Before a term in a heading of a series, where another kind of owner has that term too.
_QUALIFIERS = {
    columns.FLEXIBLE_DEMAND: "demand ",
    columns.FUELS: "fuel ",
    columns.EMISSION_PRICES: "emission ",
    INTERFACES: "interface ",
}


class _NoColumnError(Exception):
    def __init__(self, name: str, key: str) -> None:
        super().__init__(f"{key} of {name!r}")


def write_tables(path: Path, case: Document) -> None:
    """A workbook if the name ends in .xlsx, and else a folder of CSV files."""
    refuse(path, [f"a table cannot hold {what}" for what in dict.fromkeys(beyond_tables(case))])
    try:
        tables = tables_of(case)
    except _NoColumnError as error:
        raise InputError(f"{path}: a table cannot hold {error}; write JSON instead") from None
    if path.suffix.lower() == ".xlsx":
        from ucjax.formats.sheets.workbook import workbook_bytes

        write_bytes(path, workbook_bytes(tables, path))
        return
    texts = {f"{name}.csv": csv_text(rows, keep_spaces=True) for name, rows in tables.items()}
    # Without a byte-order mark, Excel takes UTF-8 for a local code page.
    write_folder(path, {name: "\ufeff" * (not x.isascii()) + x for name, x in texts.items()})


def tables_of(case: Document) -> dict[str, Rows]:
    periods, series = int(case["time_periods"]), dict[str, Any]()
    units = {name: _flat_unit(unit) for name, unit in case["thermal_generators"].items()}
    system: Document = {key: case[key] for key in ("demand", "reserves") if key in case}
    system |= {f"{row}_price": x for row, x in case.get("shortfall_prices", {}).items()}
    plants = {
        _plant_heading(name, key): values
        for name, plant in case.get("renewable_generators", {}).items()
        for key, values in sorted(plant.items(), key=lambda item: "maximum" not in item[0])
        if key != "name" and (key, values) != ("power_output_minimum", 0)
    }
    settings: Rows = [["setting", "value"], ["format_version", FORMAT_VERSION]]
    settings += [[key, case[key]] for key in SETTINGS if key in case]
    settings += [["contingencies", "all"]] * (case.get("contingencies") == "all")
    prices = {name: {"price": x} for name, x in case.get("emission_prices", {}).items()}
    horizon: Rows = [["period"]]
    horizon += [[t + 1] for t in range(periods)]
    tables: dict[str, Rows] = {
        "units": _by_asset(units, UNITS, series),
        "demand": _by_period({_heading(DEMAND, key): x for key, x in system.items()}, periods)
        or horizon,
        "renewables": _by_period(plants, periods),
        # Only beside a table of fleets is any table called storage read as storage.
        "fleets": _by_asset(case.get("ev_fleets", {}), FLEETS, series)
        or ([["name"]] if case.get("storage") else []),
        "storage": _by_asset(case.get("storage", {}), FLEETS, series),
        "flexible_demand": _by_asset(
            case.get("flexible_demand", {}), columns.FLEXIBLE_DEMAND, series
        ),
        "fuels": _by_asset(case.get("fuels", {}), columns.FUELS, series),
        "emission_prices": _by_asset(prices, columns.EMISSION_PRICES, series),
        **_reserve_tables(case.get("reserve_products", {}), series),
        "series": _by_period(series, periods),
        **_budget_tables(case.get("budgets", {})),
        **(_network_tables(case, periods) if "buses" in case else {}),
        "settings": settings + [["note", note] for note in case.get("notes", [])],
    }
    return {name: rows for name, rows in tables.items() if rows}


def _budget_tables(budgets: Document) -> dict[str, Rows]:
    if not budgets:
        return {}
    keys = ["minimum", "maximum"]
    keys += sorted({key for budget in budgets.values() for key in budget} - {*keys, "per_mwh"})
    limits: Rows = [[name, *map(budget.get, keys)] for name, budget in budgets.items()]
    weights: Rows = [
        [name, asset, weight]
        for name, budget in budgets.items()
        for asset, weight in budget.get("per_mwh", {}).items()
    ]
    return {
        "budgets": [["name", *keys], *limits],
        "budget_weights": [["budget", "asset", "per_mwh"], *weights] if weights else [],
    }


def _reserve_tables(products: Document, series: dict[str, Any]) -> dict[str, Rows]:
    flat = {name: dict(product) for name, product in products.items()}
    providers: Rows = []
    offline: Rows = []
    for name, product in flat.items():
        if product.get("providers") == []:
            product["offline_only"] = 1
        providers += [[name, asset] for asset in dict.fromkeys(product.pop("providers", ()))]
        offline += [[name, *pair] for pair in product.pop("offline", {}).items()]
        if others := product.pop("counts_toward", None):
            product["counts_toward"] = "; ".join(others)
    return {
        "reserve_products": _by_asset(flat, columns.RESERVE_PRODUCTS, series),
        "reserve_providers": [["product", "asset"], *providers] if providers else [],
        "reserve_offline": [["product", "unit", "offline (MW)"], *offline] if offline else [],
    }


def _network_tables(case: Document, periods: int) -> dict[str, Rows]:
    demands, series = dict[str, Any](), dict[str, Any]()
    interfaces, lost = case.get("interfaces", {}), case.get("contingencies", "all")
    limits = {name: {k: x for k, x in v.items() if k != "lines"} for name, v in interfaces.items()}
    tables = {
        "buses": _by_asset(case["buses"], BUSES, demands),
        "lines": _by_asset(case.get("lines", {}), LINES, series)
        or [["name", "from_bus", "to_bus", "reactance"]],  # it marks the case as a network
        "links": _by_asset(case.get("links", {}), LINKS, series),
        "interfaces": _by_asset(limits, INTERFACES, series),
    }
    weights: Rows = [[name, *x] for name in interfaces for x in interfaces[name]["lines"].items()]
    return tables | {
        "interface_lines": [["interface", "line", "weight"], *weights] if weights else [],
        "contingencies": [] if lost in ("all", []) else [["name"], *([name] for name in lost)],
        "bus_demand": _by_period(demands, periods),
        "network_series": _by_period(series, periods),
    }


def _flat_unit(unit: Document) -> Document:
    flat = dict(unit)
    flat |= flat.pop("quadratic_production", {})
    for k, point in enumerate(flat.pop("piecewise_production", []), 1):
        flat |= {f"mw_{k}": point["mw"], f"cost_{k}": point["cost"]}
    for k, point in enumerate(flat.pop("fuel_use", []), 1):
        flat |= {f"fuel_mw_{k}": point["mw"], f"fuel_use_{k}": point["fuel"]}
    tiers = list(flat.pop("startup", []))
    if [tier["lag"] for tier in tiers] == [0]:
        flat |= {f"startup_{key}": x for key, x in tiers.pop().items() if key != "lag"}
    for k, tier in enumerate(tiers, 1):
        flat |= {f"startup_{key}_{k}": x for key, x in tier.items()}
    if hours := unit["time_up_t0"] - unit["time_down_t0"]:  # 0 would have no sign
        del flat["unit_on_t0"], flat["time_up_t0"], flat["time_down_t0"]
        flat["initial_status"] = hours
    return flat


def _heading(vocabulary: Vocabulary, term: str) -> str:
    unit = next(iter(vocabulary.terms[term].units or ()), "pu")
    is_clear = (
        unit in ("pu", "count")
        or term.endswith((unit.lower(), "_minutes", "duration_hours"))
        or "$" in unit
    )
    return term if is_clear else f"{term} ({unit})"


def _plant_heading(name: str, key: str) -> str:
    if key not in PLANTS.terms:
        raise _NoColumnError(name, key)
    is_plain = re.fullmatch(r"[A-Za-z]\w*", name) and plant_column(0, name).owner == name
    if key.endswith("maximum") and is_plain and not TIME.match(f"{name} (MW)"):
        return f"{name} (MW)"
    return f"{name}: {key.removeprefix('power_output_')}"


def _by_asset(assets: Document, vocabulary: Vocabulary, series: dict[str, Any]) -> Rows:
    """Lists go into `series`, and leave their cells empty."""
    cells: dict[str, Document] = {name: {} for name in assets}
    pollutants: dict[str, None] = {}
    for name, asset in assets.items():
        for term, value in asset.items():
            if term == "emissions":
                rates = {f"{pollutant}: emissions": x for pollutant, x in value.items()}
                cells[name] |= rates
                pollutants |= dict.fromkeys(rates)
            elif term not in (_SERIES[vocabulary] if isinstance(value, list) else vocabulary.terms):
                raise _NoColumnError(name, term)
            elif isinstance(value, list):
                label = _QUALIFIERS.get(vocabulary, "") + _heading(vocabulary, term)
                series[f"{name}: {label}"] = value
            elif term != "name":
                cells[name][term] = value
    used = {term for row in cells.values() for term in row}
    headings = {term: _heading(vocabulary, term) for term in vocabulary.terms if term in used}
    headings |= {heading: heading for heading in pollutants}
    rows: Rows = [[name, *(_cell(row.get(x)) for x in headings)] for name, row in cells.items()]
    return [["name", *headings.values()], *rows] if rows else []


def _by_period(by_heading: dict[str, Any], periods: int) -> Rows:
    series = [x if isinstance(x, list) else [x] * periods for x in by_heading.values()]
    rows: Rows = [[t, *map(_cell, row)] for t, row in enumerate(zip(*series, strict=True), 1)]
    return [["period", *by_heading], *rows] if rows else []


def _cell(value: Cell) -> Cell:
    return int(value) if isinstance(value, bool) else value
