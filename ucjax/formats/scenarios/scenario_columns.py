"""What each column of a scenario file sets."""

import difflib
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.asset_groups import FLEETS, IS_DEMAND, PLANTS, STORAGE
from ucjax.formats.findings import some_of
from ucjax.formats.json_file import Document
from ucjax.formats.series import bus_demands, series_of
from ucjax.formats.sheets.headings import POWER, SHARE, key_of, split_unit, unit_size
from ucjax.formats.sheets.numbers import is_number
from ucjax.model.quantities import FLEET_ENERGIES, QUANTITIES, Fields

POWER_FIELDS = ("demand", "reserves", "renewable_maximum", "bus_demand")
PROBABILITY = "probability"  # the one column that is no field of a scenario
_NAME_HEADINGS = ("", "id", "name", "scenario", "scenarioid", "scenarioname")
_OF_DEMAND = {
    *("demand", "load", "mw", "d", "h", "he", "hr", "hour", "p", "period", "t", "time", "step"),
    *("interval", "day", "am", "pm", "z"),
}
_OF_OTHERS = {
    *("wind", "solar", "pv", "hydro", "inflow", "renewable", "renewables", "generation", "output"),
    *("price", "prices", "cost", "costs", "fuel", "reserve", "reserves", "outage", "outages"),
    *("availability", "capacity", "temperature"),
}


class Column(NamedTuple):
    heading: str
    field: str
    place: tuple[int, ...]  # within one scenario
    scale: float = 1  # of its unit, in MW or as a share


def demand_columns(periods: int) -> list[Column]:
    return [Column(f"period {t + 1}", "demand", (t,)) for t in range(periods)]


def is_probability(heading: str) -> bool:
    return key_of(split_unit(heading)[0]) in (PROBABILITY, "probabilities")


def is_name(heading: str) -> bool:
    return key_of(heading) in _NAME_HEADINGS and (not heading or heading[0].isalpha())


def is_header(cells: list[str]) -> bool:
    """A row of data with a slip in it must never pass as one, or it would be dropped."""
    first, *labels = (cell.strip() for cell in cells)
    is_named = is_name(first)
    if not labels:
        return False
    if any(map(is_probability, labels)) or (is_probability(first) and is_name(labels[0])):
        return True
    if labels in ([str(t + start) for t in range(len(labels))] for start in (0, 1)):
        return is_named or len(labels) > 3
    are_words = all(
        label and not is_number(label) and not re.fullmatch(r"[-+.,\d\se]+|nan|inf", label, re.I)
        for label in labels
    )
    return are_words and (is_named or 1 < len(labels) == len(set(labels)))


def header_columns(
    headings: list[str], case: Document, problems: list[str], notes: list[str]
) -> list[Column]:
    """A heading such as `outage:G1` names its field. All others are demand, in order."""
    periods = int(case["time_periods"])
    columns, plain, plants = [], list[str](), list(case.get(PLANTS, {}).values())
    rows = {
        q.group: {name: i for i, name in enumerate(case.get(q.group, ()))}
        for q in QUANTITIES.values()
    }
    for heading in map(str.strip, headings):
        label, unit = split_unit(heading)
        if is_probability(heading):
            if (share := unit_size(unit or "pu", SHARE)) is None:
                problems.append(f"column {heading!r}: its unit is not understood; expected %")
            columns.append(Column(heading, PROBABILITY, (), float(share or 1)))
            continue
        if (size := unit_size(unit, POWER)) is None:
            label, size = heading, POWER["MW"]
        if re.match(r"[A-Za-z_ ]+:", heading):
            try:
                field, place = _named_column(heading, label, rows, periods)
                if field == "renewable_maximum" and plants[place[0]].get(IS_DEMAND):
                    raise ValueError("names a flexible_demand, which a scenario cannot vary")
                scale = float(size) if field in POWER_FIELDS else 1
                columns.append(Column(heading, field, place, scale))
            except ValueError as error:
                problems.append(f"column {heading!r}: {error}")
        else:
            columns.append(Column(heading, "demand", (len(plain),), float(size)))
            plain.append(label)
    assets = {key_of(name) for names in rows.values() for name in names}
    _check_demand_labels(plain, periods, assets, problems, notes)
    if {"demand", "bus_demand"} <= (fields := {column.field for column in columns}):
        problems.append("has columns of both demand and bus_demand; keep one kind")
    if fields == {PROBABILITY}:
        problems.append(
            "has only names and probabilities, so its scenarios vary nothing; add the demand in "
            "each period, or columns such as outage:NAME"
        )
    numbers = [
        int(match[1]) for heading in plain if (match := re.fullmatch(r"\D*(\d{1,9})", heading))
    ]
    if len(set(numbers)) == periods and numbers != sorted(numbers):
        problems.append(
            "the demand columns are out of order; sort them, or name them demand:1 and so on"
        )
    taken: dict[tuple[str, tuple[int, ...]], Column] = {}
    for column in columns:
        if (first := taken.setdefault((column.field, column.place), column)) is not column:
            problems.append(f"column {column.heading!r}: sets the same value as {first.heading!r}")
    return columns


def _check_demand_labels(
    plain: list[str], periods: int, assets: set[str], problems: list[str], notes: list[str]
) -> None:
    """`plain` are the headings that name no field, and so are taken for the demand."""
    unclear = [label for label in plain if not _words(label) <= _OF_DEMAND]
    if others := [label for label in unclear if _names_another_thing(label, assets)]:
        problems.append(
            f"the columns {some_of(others)} would be read as demand, which they do not seem to be; "
            "call them demand:1 and so on if they are, or else name the field, as in "
            "renewable_maximum:NAME:1"
        )
    elif len(plain) not in (0, periods):
        alike = [x for x in plain if re.match(r"prob|weight|chance|p$", key_of(x))]
        hint = f"; if {alike[0]!r} holds probabilities, call it {PROBABILITY}" if alike else ""
        problems.append(
            f"has {len(plain)} demand columns, but the case has {periods} periods{hint}"
        )
    elif unclear:
        notes.append(f"The scenarios' columns {some_of(unclear)} were read as demand, in order.")


def _words(label: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).lower()))


def _names_another_thing(label: str, assets: set[str]) -> bool:
    """An asset or a bus of the case, with or without a period, or a quantity that is no load."""
    if _words(label) & {"demand", "load"}:
        return False
    stem = re.sub(r"[\W_]*((?<![a-z])(h|t|hour|period))?[\W_]*\d+$", "", label, flags=re.I)
    return bool(_words(label) & _OF_OTHERS or ({key_of(label), key_of(stem)} - {""}) & assets)


def _named_column(
    heading: str, label: str, rows: dict[str, dict[str, int]], periods: int
) -> tuple[str, tuple[int, ...]]:
    """`label` is the heading without its unit."""
    field = "_".join(heading.partition(":")[0].lower().split())
    if (quantity := QUANTITIES.get(field)) is None:
        raise ValueError(f"unknown field; expected one of {', '.join(QUANTITIES)}")
    if field == "bus_demand" and not rows["buses"]:
        raise ValueError("the case has no buses; give the demand of the whole system")
    rest = (label if field in POWER_FIELDS else heading).partition(":")[2]
    place: tuple[int, ...] = ()
    if quantity.by_period:
        rest, _, period = rest.rpartition(":") if quantity.group else ("", "", rest)
        if not (re.fullmatch(r"\s*[0-9]{1,9}", period) and 1 <= int(period) <= periods):
            raise ValueError(f"expected it to end in a period from :1 to :{periods}")
        place = (int(period) - 1,)
    if quantity.group:
        if rest not in rows[quantity.group]:
            alike = [x for x in rows[quantity.group] if x.casefold() == rest.strip().casefold()]
            rest = alike[0] if len(alike) == 1 else rest
        if rest not in rows[quantity.group]:
            near = "".join(
                f"; did you mean {x!r}?"
                for x in difflib.get_close_matches(rest, rows[quantity.group], 1)
            )
            groups = quantity.group + f" or {STORAGE}" * (quantity.group == FLEETS)
            raise ValueError(f"the case has no {rest!r} in {groups}{near}")
        place = (rows[quantity.group][rest], *place)
    return field, place


def fields_of(values: NDArray[np.float64], columns: list[Column], case: Document) -> Fields:
    """Spread rows [B, columns] over the fields. What no column sets is as in the case."""
    fields = {
        name: np.repeat(unchanged(name, case)[None], len(values), axis=0)
        for name in {column.field for column in columns}
    }
    for column, series in zip(columns, values.T, strict=True):
        np.moveaxis(fields[column.field], 0, -1)[column.place] = series
    return fields


def unchanged(field: str, case: Document) -> NDArray[np.float64]:
    quantity, periods = QUANTITIES[field], int(case["time_periods"])
    if not quantity.group:
        return np.full(periods, case.get(field, 0), float)
    if field == "bus_demand":
        return bus_demands(case)
    assets = case[quantity.group].values()
    if field in FLEET_ENERGIES:
        return series_of(list(assets), FLEET_ENERGIES[field], periods)
    if field == "renewable_maximum":
        return np.array(
            [np.full(periods, plant["power_output_maximum"], float) for plant in assets]
        )
    return np.full(quantity.shape(len(assets), periods), quantity.padding, float)
