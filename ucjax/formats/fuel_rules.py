"""The rules between fuels, pollutants, and the units and budgets that name them."""

from collections.abc import Iterator

from ucjax.formats.asset_names import Advice, sound_entries
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.json_file import Document
from ucjax.formats.validation import Location, Problem

MOST_POLLUTANTS = 32
MOST_FUEL_PERIODS = 10_000_000
_UNITS = "thermal_generators"


def fuel_problems(case: Document, known: list[Problem]) -> list[Problem]:
    """`known` holds what the schema found. What it has refused is not looked at again."""
    unsound = {problem.location[:1] for problem in known}
    if ("fuels",) in unsound:
        return []
    problems = list(_unit_problems(case, known))
    if problems or unsound & {(_UNITS,), ("emission_prices",)} or _UNITS not in case:
        return problems
    emitted = emitted_pollutants(case)
    if len(emitted) > MOST_POLLUTANTS:
        return [Problem((), f"{len(emitted):,} pollutants is over the limit of {MOST_POLLUTANTS}")]
    problems += _pollutant_problems(case, emitted)
    for place, budget in sound_entries(case, "budgets", known):
        for key in budget.keys() & {"fuel", "emission"}:
            if fault := _budget_fault(case, key, budget[key], emitted):
                problems.append(Problem((*place, key), fault))
    return problems


def fuel_size_fault(case: Document, periods: int) -> str | None:
    fuels = len(x) if isinstance(x := case.get("fuels"), dict) else 0
    if fuels * periods > MOST_FUEL_PERIODS:
        return f"{fuels:,} fuels x {periods:,} periods is over the limit of {MOST_FUEL_PERIODS:,}"
    return None


def fuel_names(case: Document) -> list[str]:
    """Of a working document: those that are listed, and then those that are only labels."""
    assets = (x for group in GROUPS for x in case.get(group, {}).values())
    labels = [asset["fuel"] for asset in assets if "fuel" in asset]
    return list(dict.fromkeys([*case.get("fuels", ()), *labels]))


def emitted_pollutants(case: Document) -> list[str]:
    """Those that a fuel or a unit lists, in the order of their first mention."""
    sources = [*case.get("fuels", {}).values(), *case[_UNITS].values()]
    return list(dict.fromkeys(name for x in sources for name in x.get("emissions", ())))


def _burns_unevenly(unit: Document) -> bool:
    """Its fuel is not in proportion to its output."""
    return "fuel_use" in unit or any(tier.get("fuel") for tier in unit.get("startup", ()))


def _unit_problems(case: Document, known: list[Problem]) -> Iterator[Problem]:
    fuels = case.get("fuels", {})
    advice = Advice(fuels)
    for place, unit in sound_entries(case, _UNITS, known):
        if not ("heat_rate" in unit or _burns_unevenly(unit)):
            continue
        if "fuel" not in unit:
            cause = "burns fuel, but does not say which; give it a fuel, and list that under fuels"
            yield Problem(place, cause)
        elif (name := unit["fuel"]) not in fuels:
            remedy = advice.on(name) or "; list it there, with its price"
            yield Problem((*place, "fuel"), f"there is no {name!r} under fuels{remedy}")


def _pollutant_problems(case: Document, emitted: list[str]) -> Iterator[Problem]:
    spelling: dict[str, str] = {}
    for name in emitted:
        if (first := spelling.setdefault(name.casefold(), name)) != name:
            yield Problem((), f"the pollutants {first!r} and {name!r} need one spelling")
    advice = Advice(emitted)
    for name in case.get("emission_prices", ()):
        if name not in emitted:
            place: Location = ("emission_prices", name)
            yield Problem(place, f"no fuel or unit has this in its emissions{advice.on(name)}")


def _budget_fault(case: Document, key: str, name: str, emitted: list[str]) -> str | None:
    fuels, units = case.get("fuels", {}), case[_UNITS]
    if key == "fuel":
        if name not in fuels:
            return f"there is no {name!r} under fuels{Advice(fuels).on(name)}"
        own, remedy = [], "a heat_rate, with no fuel_use and no fuel in its starts"
        by_fuel = [x for x, unit in units.items() if unit.get("fuel") == name]
    else:
        if name not in emitted:
            return f"no fuel or unit has {name!r} in its emissions{Advice(emitted).on(name)}"
        own = [x for x, unit in units.items() if name in unit.get("emissions", ())]
        remedy = f"a rate of {name!r} per MWh, under its own emissions"
        sources = {x for x, fuel in fuels.items() if fuel.get("emissions", {}).get(name)}
        by_fuel = [
            x
            for x, unit in units.items()
            if unit.get("fuel") in sources and name not in unit.get("emissions", ())
        ]
    if uneven := [x for x in by_fuel if _burns_unevenly(units[x])]:
        more = f" and {len(uneven) - 1:,} more" if len(uneven) > 1 else ""
        return (
            "a budget is linear in output, so it cannot count a fuel_use curve or the fuel of a "
            f"start ({uneven[0]}{more}); give each such unit {remedy}"
        )
    if not own and not any("heat_rate" in units[x] for x in by_fuel):
        return f"counts nothing, since no unit has a rate for {name!r}; give the units a heat_rate"
    return None
