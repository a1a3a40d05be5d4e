"""Write a schedule into a `pypsa.Network`: what `network.optimize()` would fill in."""

from functools import partial
from typing import Any

import numpy as np

from ucjax.formats.findings import Findings
from ucjax.formats.pypsa.branches import lines_by_name
from ucjax.formats.pypsa.convert import period_hours
from ucjax.formats.pypsa.generators import was_on
from ucjax.formats.pypsa.model import ASSET_SIZES, Model
from ucjax.formats.pypsa.network import read_network
from ucjax.formats.read_options import ReadOptions
from ucjax.model.case import Names
from ucjax.model.errors import InputError
from ucjax.model.solution import Solution

_SWITCHING = ("status", "start_up", "shut_down")
_BRANCH_SIZES = {"lines": "s_nom", "transformers": "s_nom", "links": "p_nom"}


def write_network(network: Any, names: Names, solution: Solution) -> None:
    findings = Findings("network", ReadOptions(ignore_network=True))  # no impedance is needed
    model = read_network(network, findings)
    if not _is_of(model, names, solution):
        raise InputError("network: its assets or snapshots are not those of this case and solution")
    if not np.isfinite(solution.cost):
        raise InputError("solution: has no schedule to write")
    _write_generators(network, model, names, solution)
    _write_storage(network, names, solution)
    _write_budget_prices(network, names, solution)
    _put(network, "loads", "p", {load.name: load["p_set"] for load in model.active("loads")})

    prices = {bus.name: np.asarray(solution.prices.marginal) for bus in model.active("buses")}
    if solution.network is not None:
        prices = _by_name(names.buses, solution.network.marginal)
        _write_flows(network, model, names, solution)
    # Our prices hold the snapshot's weight, which PyPSA's do not.
    weights = np.where(model.objective_weights == 0, np.nan, model.objective_weights)
    scale = period_hours(model, findings) / weights
    _put(network, "buses", "marginal_price", {bus: x * scale for bus, x in prices.items()})
    for kind, size in (ASSET_SIZES | (_BRANCH_SIZES if names.buses else {})).items():
        network.components[kind].static[f"{size}_opt"] = network.components[kind].static[size]


def _is_of(model: Model, names: Names, solution: Solution) -> bool:
    def called(*kinds: str) -> set[str]:
        return {x.name for kind in kinds for x in model.active(kind)}

    has_its_network = (
        called("buses") == set(names.buses)
        and lines_by_name(model).keys() == set(names.lines)
        and called("links") == set(names.links)
        and solution.network is not None
        and len(solution.network.marginal) == len(names.buses)
    )
    return (
        np.shape(solution.power) == (len(names.thermal), len(model.objective_weights))
        and called("generators") == {*names.thermal, *names.renewables}
        and called("storage_units", "stores") == set(names.fleets)
        and (has_its_network or (not names.buses and solution.network is None))
    )


def _by_name(labels: tuple[str, ...], values: Any) -> dict[str, Any]:
    return dict(zip(labels, np.asarray(values, float), strict=True))


def _put(network: Any, kind: str, attribute: str, series: dict[str, Any]) -> None:
    """What is inactive gets zeros: where a column is missing, PyPSA's statistics drop the kind."""
    frames, periods = network.components[kind], len(network.snapshots)
    static = frames.static
    labels = list(static.index[static.committable] if attribute in _SWITCHING else static.index)
    frame = frames.dynamic[attribute].iloc[:, :0].reindex(columns=labels).astype(float)
    frame.iloc[:, :] = np.reshape(
        [np.broadcast_to(series.get(str(x), 0), periods) for x in labels], (-1, periods)
    ).T
    frames.dynamic[attribute] = frame


def _write_generators(network: Any, model: Model, names: Names, solution: Solution) -> None:
    generators = {x.name: x for x in model.active("generators")}
    put = partial(_put, network, "generators")
    power = _by_name(names.thermal, solution.power)
    power |= _by_name(names.renewables, solution.renewable_power)
    put("p", {name: x / generators[name]["sign"] for name, x in power.items()})
    on = _by_name(names.thermal, solution.on)
    on = {name: x for name, x in on.items() if generators[name]["committable"]}
    switch = {name: np.diff(x, prepend=was_on(generators[name])) for name, x in on.items()}
    put("status", on)
    put("start_up", {name: x.clip(min=0) for name, x in switch.items()})
    put("shut_down", {name: (-x).clip(min=0) for name, x in switch.items()})


def _write_storage(network: Any, names: Names, solution: Solution) -> None:
    charge, discharge, energy = (
        _by_name(names.fleets, x) for x in (solution.charge, solution.discharge, solution.energy)
    )
    net = {name: discharge[name] - charge[name] for name in names.fleets}
    outputs = {"p": net, "p_store": charge, "p_dispatch": discharge, "state_of_charge": energy}
    outputs["spill"] = {} if solution.spill is None else _by_name(names.fleets, solution.spill)
    for attribute, series in outputs.items():
        _put(network, "storage_units", attribute, series)
    _put(network, "stores", "p", net)
    _put(network, "stores", "e", energy)


def _write_budget_prices(network: Any, names: Names, solution: Solution) -> None:
    """`mu` is what one more unit of the constant adds to the cost, so it is negative at a cap."""
    prices = {} if solution.budgets is None else _by_name(names.budgets, solution.budgets.price)
    constraints = network.components["global_constraints"].static
    constraints["mu"] = np.array([0 - prices.get(str(x), 0) for x in constraints.index], float)


def _write_flows(network: Any, model: Model, names: Names, solution: Solution) -> None:
    """`p0` and `p1` are what a branch takes from each of its two buses."""
    flow, lines = _by_name(names.lines, solution.line_flow), lines_by_name(model)
    for kind in ("lines", "transformers"):
        taken = {x.name: flow[name] for name, (its_kind, x) in lines.items() if its_kind == kind}
        _put(network, kind, "p0", taken)
        _put(network, kind, "p1", {name: -x for name, x in taken.items()})
    taken = _by_name(names.links, solution.link_flow)
    for attribute in {"p", "p0"} & network.components["links"].dynamic.keys():
        _put(network, "links", attribute, taken)
    given = {x.name: -x["efficiency"] * taken[x.name] for x in model.active("links")}
    _put(network, "links", "p1", given)
    for attribute in _SWITCHING:  # only an inactive link can be committable here
        _put(network, "links", attribute, {})
