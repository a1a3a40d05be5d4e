"""A `pypsa.Network` in memory: read it, and write a schedule back into it."""

import math
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from ucjax.formats.findings import Feature, Findings
from ucjax.formats.pypsa.convert import period_hours
from ucjax.formats.pypsa.generators import was_on
from ucjax.formats.pypsa.model import ATTRIBUTES, Component, Model
from ucjax.model.errors import InputError

if TYPE_CHECKING:
    from ucjax.model.case import Names
    from ucjax.model.solution import Solution

_SCENARIOS = Feature("scenarios in one network", "load each with network.get_scenario(name)")


def is_network(value: object) -> bool:
    return hasattr(value, "snapshot_weightings") and hasattr(value, "components")


def read_network(network: Any, findings: Findings) -> Model:
    if getattr(network, "has_scenarios", False):
        findings.unmodelled(_SCENARIOS, ", ".join(map(str, network.scenarios)))
        findings.stop_if_any()
    weights, snapshots = network.snapshot_weightings, list(network.snapshots)
    are_times = all(isinstance(x, datetime) for x in snapshots)
    model = Model(
        weights["objective"].to_numpy(float),
        weights["stores"].to_numpy(float),
        [datetime.fromisoformat(x.isoformat()) for x in snapshots] if are_times else None,
        has_investment_periods=len(network.investment_periods) > 0,
    )
    for kind in ATTRIBUTES:
        if hasattr(network, kind):  # older releases have no processes
            frames = network.components[kind]
            model.components[kind] = _components(kind, frames, network.snapshots, findings)
            curves = getattr(frames, "piecewise", {}).get("marginal_cost")
            model.piecewise += [f"{kind}: marginal_cost"] * (
                curves is not None and not curves.empty
            )
    return model


def _components(kind: str, frames: Any, snapshots: Any, findings: Findings) -> list[Component]:
    components = []
    for name, row in frames.static.to_dict("index").items():
        component = Component(str(name), f"{findings.source}: {kind} > {name}", {})
        for attribute, default in ATTRIBUTES[kind].items():
            series, value = frames.dynamic.get(attribute), row.get(attribute, default)
            try:
                if series is not None and name in series:
                    value = series[name].reindex(snapshots).to_numpy(float)
                elif value is None or value != value:  # an export leaves it empty, too
                    value = default
                else:
                    value = type(default)(value)
                if isinstance(default, float) and math.isfinite(default):
                    for t in np.flatnonzero(~np.isfinite(value))[:1]:
                        raise ValueError(f"expected a finite number, got {np.ravel(value)[t]}")
            except (TypeError, ValueError) as error:
                findings.problem(component.place, f"{attribute}: {error}")
                value = default
            component.values[attribute] = value
        components.append(component)
    return components


def write_network(network: Any, names: "Names", solution: "Solution") -> None:
    """Fill in what `network.optimize()` would."""
    findings = Findings("network")
    model = read_network(network, findings)
    periods, hours = len(network.snapshots), period_hours(model, findings)
    generators = {x.name: x for x in model.active("generators")}
    stored = {x.name: kind for kind in ("storage_units", "stores") for x in model.active(kind)}
    if (
        np.shape(solution.power) != (len(names.thermal), periods)
        or generators.keys() != {*names.thermal, *names.renewables}
        or stored.keys() != set(names.fleets)
    ):
        raise InputError("network: its assets or snapshots are not those of this case and solution")
    if not np.isfinite(solution.cost):
        raise InputError("solution: has no schedule to write")

    def by_name(labels: tuple[str, ...], values: Any) -> dict[str, Any]:
        return dict(zip(labels, np.asarray(values, float), strict=True))

    def put(kind: str, attribute: str, series: dict[str, Any], *, for_all: bool = True) -> None:
        frames = network.components[kind]
        labels = [x for x in frames.static.index if for_all or str(x) in series]
        frame = frames.dynamic[attribute].iloc[:, :0].reindex(columns=labels).astype(float)
        frame.iloc[:, :] = np.reshape(
            [np.broadcast_to(series.get(str(x), 0), periods) for x in labels], (-1, periods)
        ).T
        frames.dynamic[attribute] = frame

    power = by_name(names.thermal, solution.power) | by_name(
        names.renewables, solution.renewable_power
    )
    put("generators", "p", {name: x / generators[name]["sign"] for name, x in power.items()})
    on = {
        k: x for k, x in by_name(names.thermal, solution.on).items() if generators[k]["committable"]
    }
    switch = {name: np.diff(x, prepend=was_on(generators[name])) for name, x in on.items()}
    put("generators", "status", on, for_all=False)
    put("generators", "start_up", {k: x.clip(min=0) for k, x in switch.items()}, for_all=False)
    put("generators", "shut_down", {k: (-x).clip(min=0) for k, x in switch.items()}, for_all=False)

    charge, discharge, energy = (
        by_name(names.fleets, x) for x in (solution.charge, solution.discharge, solution.energy)
    )
    net = {name: discharge[name] - charge[name] for name in names.fleets}
    outputs = {"p": net, "p_store": charge, "p_dispatch": discharge, "state_of_charge": energy}
    for attribute, series in outputs.items():
        put("storage_units", attribute, series)
    put("stores", "p", net)
    put("stores", "e", energy)
    put("loads", "p", {load.name: load["p_set"] for load in model.active("loads")})
    # Our prices hold the snapshot's weight, which PyPSA's do not.
    weights = np.where(model.objective_weights == 0, np.nan, model.objective_weights)
    price = np.asarray(solution.prices.marginal) * hours / weights
    put("buses", "marginal_price", {bus.name: price for bus in model.active("buses")})
    for kind, size in (("generators", "p_nom"), ("storage_units", "p_nom"), ("stores", "e_nom")):
        network.components[kind].static[f"{size}_opt"] = network.components[kind].static[size]
