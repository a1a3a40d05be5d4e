"""The built-in cases, each with its source."""

import json
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

Document = dict[str, Any]


class BuiltIn(NamedTuple):
    make: Callable[[], Document]
    source: str


def _read(name: str) -> Document:
    document: Document = json.loads((resources.files(__name__) / f"{name}.json").read_bytes())
    return document


def _paper_without_evs() -> Document:
    return {**_read("paper"), "ev_fleets": {}}


def _kazarlis(copies: int, *, fleets: bool = False) -> Document:
    """The usual larger systems: so many copies of each unit, and so many times the load."""

    def scaled(value: float | list[float]) -> float | list[float]:
        return [copies * x for x in value] if isinstance(value, list) else copies * value

    case = _read("kazarlis10")
    units = copies * list(case["thermal_generators"].values())
    case["thermal_generators"] = {f"G{i + 1}": dict(unit) for i, unit in enumerate(units)}
    case["demand"], case["reserves"] = scaled(case["demand"]), scaled(case["reserves"])
    if fleets:
        case["ev_fleets"] = {
            name: {
                key: value if key.endswith(("_efficiency", "_cost")) else scaled(value)
                for key, value in fleet.items()
            }
            for name, fleet in _read("kazarlis10_fleets").items()
        }
    return case


def _new_england() -> Document:
    """The ten units at the ten generator buses, and the two fleets at the two largest loads."""
    case, facts = _kazarlis(1, fleets=True), _read("new_england39")
    for bus, unit in enumerate(case["thermal_generators"].values(), _STEP_UP_BUSES[0]):
        unit["bus"] = str(bus)
    case["ev_fleets"]["homes"]["bus"], case["ev_fleets"]["buses"]["bus"] = "39", "20"
    loads = facts["load_mw"]
    return case | {
        "description": (
            "The ten units of Kazarlis et al. and two invented EV fleets, on the New England "
            "network of pglib-opf's case39_epri (CC BY 4.0). The peak is about a quarter of that "
            "system's load, so each line has a quarter of its rating. The units' own "
            "transformers have no limit."
        ),
        "buses": {str(z): {"demand_share": x / sum(loads)} for z, x in enumerate(loads, 1)},
        "lines": {
            f"{near}-{far}": {"from_bus": str(near), "to_bus": str(far), "reactance": x * tap}
            | ({} if far in _STEP_UP_BUSES else {"limit": rating / 4})
            for near, far, x, tap, rating in facts["branches"]
        },
    }


_STEP_UP_BUSES = range(30, 39)  # bus 39, the tenth unit's, is on the grid itself
_PAPER = "Zeynal, Zakaria and Kor (2021), doi:10.11591/ijeecs.v22.i1.pp598-608"
_KAZARLIS = "Kazarlis, Bakirtzis and Petridis (1996)"

BUILT_IN = {
    "paper": BuiltIn(
        partial(_read, "paper"),
        f"Demand and EV hours of {_PAPER}; stand-in generators and vehicle ratings",
    ),
    "paper_no_evs": BuiltIn(_paper_without_evs, f"Demand of {_PAPER}; stand-in generators"),
    **{
        f"kazarlis{10 * copies}": BuiltIn(partial(_kazarlis, copies), f"{_KAZARLIS}, 10% reserve")
        for copies in (1, 2, 4, 6, 8, 10)
    },
    **{
        f"kazarlis{10 * copies}_fleets": BuiltIn(
            partial(_kazarlis, copies, fleets=True), f"{_KAZARLIS}, with two invented EV fleets"
        )
        for copies in (1, 4)
    },
    "new_england39": BuiltIn(
        _new_england, "kazarlis10_fleets on the 39 buses of pglib-opf's case39_epri (CC BY 4.0)"
    ),
}
