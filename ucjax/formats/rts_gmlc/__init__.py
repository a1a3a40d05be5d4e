"""The source data of RTS-GMLC, which is also the input of Prescient."""

from ucjax.formats.case_schema import size_fault
from ucjax.formats.egret.services import OVERLOAD_SHARE
from ucjax.formats.findings import Place, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.rts_gmlc.folder import POINTERS, has_table, records_of, source_folder
from ucjax.formats.rts_gmlc.fuels import fuels_of
from ucjax.formats.rts_gmlc.network import branches_of, buses_of
from ucjax.formats.rts_gmlc.records import Record
from ucjax.formats.rts_gmlc.reserves import Products
from ucjax.formats.rts_gmlc.stores import stores_of
from ucjax.formats.rts_gmlc.time_series import TimeSeries
from ucjax.formats.rts_gmlc.units import add_initial_states, unit_of
from ucjax.formats.series import Table
from ucjax.formats.source import Source
from ucjax.model.errors import InputError

__all__ = ["read", "recognises", "source_folder"]

LOAD_PRICE = 10_000  # per MWh; the data has none, and this is Prescient's default
_UNITS, _PLANTS, _STORES = "thermal_generators", "renewable_generators", "storage"
_GROUPS = {  # by Unit Type; any other is thermal
    **dict.fromkeys(("WIND", "PV", "RTPV", "HYDRO", "ROR"), _PLANTS),
    **dict.fromkeys(("CSP", "STORAGE"), _STORES),
}


def recognises(source: Source) -> bool:
    return source.is_folder and has_table(source, POINTERS)


def read(source: Source) -> Document:
    findings = source.findings
    buses = records_of(source, "bus", "Bus ID", "MW Load", "Area").by("Bus ID")
    generators = records_of(source, "gen", "GEN UID", "Bus ID", "Unit Type").by("GEN UID")
    series = TimeSeries(source)
    if fault := size_fault(len(buses) + len(generators), series.periods):
        raise InputError(f"{findings.source}: {fault}; pick fewer days")
    case: Document = {
        "start_time": f"{series.days[0]}T00:00",
        "time_periods": series.periods,
        "buses": buses_of(buses, series, findings),
    }
    if series.period_minutes != 60:
        case["period_minutes"] = series.period_minutes
    if not findings.options.ignore_network:
        case |= branches_of(source)
    case |= _assets(generators, series, source)

    areas = {name: row.text("Area") for name, row in buses.items()}
    located = {
        name: (generators[name], areas.get(asset["bus"], ""))
        for group in (_UNITS, _PLANTS, _STORES)
        for name, asset in case[group].items()
    }
    products = Products(source, series, located)
    case["reserve_products"] = products.read(list(case[_UNITS]), set(areas.values()), LOAD_PRICE)
    case["shortfall_prices"] = _shortfall_prices(source)
    series.refuse_the_rest()
    findings.stop_if_any()  # a bad cell is NaN by now, which the case's check would report again
    return {key: value for key, value in case.items() if value or key == _UNITS}


def _assets(generators: dict[str, Record], series: TimeSeries, source: Source) -> Document:
    findings, idle = source.findings, []
    rows: dict[str, dict[str, Record]] = {_UNITS: {}, _PLANTS: {}, _STORES: {}}
    for name, row in generators.items():
        if row.text("Unit Type").upper() == "SYNC_COND" and not row.number("PMax MW"):
            idle.append(name)
        elif row.text("Fuel").lower() == "storage":
            rows[_STORES][name] = row
        else:
            rows[_GROUPS.get(row.text("Unit Type").upper(), _UNITS)][name] = row
    if idle:
        findings.note(f"Synchronous condensers give no power, and are left out: {some_of(idle)}.")

    units = {
        name: unit_of(row, *_limits(name, row, series), findings)
        for name, row in rows[_UNITS].items()
    }
    add_initial_states(units, generators.keys() - units, source)
    groups = {
        _UNITS: units,
        _PLANTS: {name: _plant(name, row, series) for name, row in rows[_PLANTS].items()},
        _STORES: stores_of(rows[_STORES], series, source),
    }
    for group, assets in groups.items():
        for name, asset in assets.items():
            findings.places[group, name] = Place((row := generators[name]).place)
            asset["bus"] = row.text("Bus ID")
            if row.text("Fuel"):
                asset["fuel"] = row.text("Fuel")
    return groups | {"fuels": fuels_of(rows[_UNITS], units, findings)}


def _limits(name: str, row: Record, series: TimeSeries) -> tuple[float | Table, float | Table]:
    low, high = (
        row.number(heading)
        if (values := series.take("Generator", heading, name)) is None
        else values
        for heading in ("PMin MW", "PMax MW")
    )
    return low, high


def _plant(name: str, row: Record, series: TimeSeries) -> Document:
    low, high = _limits(name, row, series)
    plant = {"power_output_minimum": compact(low), "power_output_maximum": compact(high)}
    return plant | ({"cost": cost} if (cost := row.number("VOM", 0)) else {})


def _shortfall_prices(source: Source) -> Document:
    """As in Egret, whose limits are hard in the intact network and priced after a loss."""
    prices: Document = {"unserved": LOAD_PRICE, "surplus": LOAD_PRICE}
    lines = "Line limits are hard."
    if source.options.contingencies == "all":
        prices["overload"] = OVERLOAD_SHARE * LOAD_PRICE
        lines = f"A line's worst overload, intact or after a loss, costs {prices['overload']:,g}."
    source.findings.note(
        f"The data prices no shortfall. Here unserved load and surplus cost {LOAD_PRICE:,} per "
        "MWh, and missing reserve the share of that which Egret gives its product."
        + ("" if source.options.ignore_network else f" {lines}")
    )
    return prices
