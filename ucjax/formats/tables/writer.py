"""A checked case as tables, which read back as the same case."""

import re
from pathlib import Path
from typing import Any

from ucjax.formats.case_rules import GROUPS
from ucjax.formats.csv_file import Cell, csv_text
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import PARTS
from ucjax.formats.output_file import write_bytes, write_folder
from ucjax.formats.sheets.headings import Vocabulary
from ucjax.formats.tables.columns import DEMAND, FLEETS, TIME, UNITS
from ucjax.formats.tables.network_columns import BUSES, INTERFACES, LINES, LINKS
from ucjax.formats.tables.plants import plant_column
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.errors import InputError

Rows = list[list[Cell]]


def write_tables(path: Path, case: Document) -> None:
    """A workbook if the name ends in .xlsx, and else a folder of CSV files."""
    if any("" in case.get(group, {}) for group in GROUPS):
        raise InputError(f"{path}: a table cannot hold an asset whose name is empty")
    if "" in case.get("budgets", {}):
        raise InputError(f"{path}: a table cannot hold a budget whose name is empty")
    for part in (part for part in PARTS if "" in case.get(part, {})):
        raise InputError(f"{path}: a table cannot hold {part} whose name is empty")
    tables = tables_of(case)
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
    keys = ("description", "start_time", "period_minutes", "loss_fraction", "base_mva")
    settings += [[key, case[key]] for key in keys if key in case]
    settings += [["contingencies", "all"]] * (case.get("contingencies") == "all")
    horizon: Rows = [["period"]]
    horizon += [[t + 1] for t in range(periods)]
    tables = {
        "units": _by_asset(units, UNITS, series),
        "demand": _by_period({_heading(DEMAND, key): x for key, x in system.items()}, periods)
        or horizon,
        "renewables": _by_period(plants, periods),
        "fleets": _by_asset(case.get("ev_fleets", {}), FLEETS, series),
        "series": _by_period(series, periods),
        **_budget_tables(case.get("budgets", {})),
        **(_network_tables(case, periods) if "buses" in case else {}),
        "settings": settings + [["note", note] for note in case.get("notes", [])],
    }
    return {name: rows for name, rows in tables.items() if rows}


def _budget_tables(budgets: Document) -> dict[str, Rows]:
    if not budgets:
        return {}
    limits: Rows = [[name, x.get("minimum"), x.get("maximum")] for name, x in budgets.items()]
    weights: Rows = [
        [name, asset, weight]
        for name, budget in budgets.items()
        for asset, weight in budget["per_mwh"].items()
    ]
    return {
        "budgets": [["name", "minimum", "maximum"], *limits],
        "budget_weights": [["budget", "asset", "per_mwh"], *weights],
    }


def _network_tables(case: Document, periods: int) -> dict[str, Rows]:
    demands, series, of_interfaces = dict[str, Any](), dict[str, Any](), dict[str, Any]()
    interfaces, lost = case.get("interfaces", {}), case.get("contingencies", "all")
    limits = {name: {k: x for k, x in v.items() if k != "lines"} for name, v in interfaces.items()}
    tables = {
        "buses": _by_asset(case["buses"], BUSES, demands),
        "lines": _by_asset(case.get("lines", {}), LINES, series)
        or [["name", "from_bus", "to_bus", "reactance"]],  # it marks the case as a network
        "links": _by_asset(case.get("links", {}), LINKS, series),
        "interfaces": _by_asset(limits, INTERFACES, of_interfaces),
    }
    weights: Rows = [[name, *x] for name in interfaces for x in interfaces[name]["lines"].items()]
    series |= {": interface ".join(key.rsplit(": ", 1)): x for key, x in of_interfaces.items()}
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
    tiers = list(flat.pop("startup", []))
    if [tier["lag"] for tier in tiers] == [0]:
        flat["startup_cost"] = tiers.pop()["cost"]
    for k, tier in enumerate(tiers, 1):
        flat |= {f"startup_lag_{k}": tier["lag"], f"startup_cost_{k}": tier["cost"]}
    if hours := unit["time_up_t0"] - unit["time_down_t0"]:  # 0 would have no sign
        del flat["unit_on_t0"], flat["time_up_t0"], flat["time_down_t0"]
        flat["initial_status"] = hours
    return flat


def _heading(vocabulary: Vocabulary, term: str) -> str:
    unit = next(iter(vocabulary.terms[term].units or ()), "pu")
    is_clear = unit in ("pu", "count") or term.endswith(unit.lower()) or "$" in unit
    return term if is_clear else f"{term} ({unit})"


def _plant_heading(name: str, key: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z]\w*", name) and plant_column(0, name).owner == name
    if key.endswith("maximum") and is_plain and not TIME.match(f"{name} (MW)"):
        return f"{name} (MW)"
    return f"{name}: {key.removeprefix('power_output_')}"


def _by_asset(assets: Document, vocabulary: Vocabulary, series: dict[str, Any]) -> Rows:
    """Lists go into `series`, and leave their cells empty."""
    cells: dict[str, Document] = {name: {} for name in assets}
    for name, asset in assets.items():
        for term, value in asset.items():
            if isinstance(value, list):
                series[f"{name}: {_heading(vocabulary, term)}"] = value
            elif term != "name":
                cells[name][term] = value
    used = {term for row in cells.values() for term in row}
    terms = [term for term in vocabulary.terms if term in used]
    rows: Rows = [[name, *(_cell(row.get(x)) for x in terms)] for name, row in cells.items()]
    return [["name", *(_heading(vocabulary, term) for term in terms)], *rows] if rows else []


def _by_period(columns: dict[str, Any], periods: int) -> Rows:
    series = [x if isinstance(x, list) else [x] * periods for x in columns.values()]
    rows: Rows = [[t, *map(_cell, row)] for t, row in enumerate(zip(*series, strict=True), 1)]
    return [["period", *columns], *rows] if rows else []


def _cell(value: Cell) -> Cell:
    return int(value) if isinstance(value, bool) else value
