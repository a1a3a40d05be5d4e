"""Read a `pypsa.Network` in memory."""

from datetime import datetime
from typing import Any

import numpy as np

from ucjax.formats.findings import Feature, Findings
from ucjax.formats.pypsa.model import Component, Model, attributes_to_read, must_be_finite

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
        weights["generators"].to_numpy(float),
        [datetime.fromisoformat(x.isoformat()) for x in snapshots] if are_times else None,
        has_investment_periods=len(network.investment_periods) > 0,
    )
    for kind in attributes_to_read(findings.options):
        if hasattr(network, kind):  # older releases have no processes
            frames = network.components[kind]
            model.components[kind] = _components(kind, frames, network.snapshots, findings)
    for kind, attribute in model.curves_that_count():
        frames = network.components[kind] if kind in model.components else None
        curves = getattr(frames, "piecewise", {}).get(attribute)
        if curves is not None and not curves.empty:
            model.piecewise.append(f"{kind}: {attribute}")
    carriers = network.components["carriers"].static
    for attribute in model.carrier_attributes().intersection(carriers.columns):
        try:
            rates = carriers[attribute].astype(float).fillna(0)
        except (TypeError, ValueError) as error:
            findings.problem(f"{findings.source}: carriers", f"{attribute}: {error}")
        else:
            model.carriers[attribute] = {str(name): rate for name, rate in rates.items()}
    return model


def _components(kind: str, frames: Any, snapshots: Any, findings: Findings) -> list[Component]:
    components = []
    for name, row in frames.static.to_dict("index").items():
        component = Component(str(name), f"{findings.source}: {kind} > {name}", {})
        for attribute, default in attributes_to_read(findings.options)[kind].items():
            series, value = frames.dynamic.get(attribute), row.get(attribute, default)
            try:
                if series is not None and name in series:
                    value = series[name].reindex(snapshots).to_numpy(float)
                elif value is None or value != value:  # an export leaves it empty, too
                    value = default
                else:
                    value = type(default)(value)
                if must_be_finite(kind, attribute):
                    for t in np.flatnonzero(~np.isfinite(value))[:1]:
                        raise ValueError(f"expected a finite number, got {np.ravel(value)[t]}")
            except (TypeError, ValueError) as error:
                findings.problem(component.place, f"{attribute}: {error}")
                value = default
            component.values[attribute] = value
        components.append(component)
    return components
