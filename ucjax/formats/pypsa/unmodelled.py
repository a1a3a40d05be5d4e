"""What a PyPSA network may hold that ucjax does not model."""

import numpy as np

from ucjax.formats.findings import Feature, Findings, is_constant
from ucjax.formats.pypsa.model import ATTRIBUTES, Component, Model

_EXPANSION = Feature("capacity expansion", "fix the capacities, as with fix_optimal_capacities()")
_CYCLIC = Feature(
    "cyclic storage", "switch it off, and set the initial and the last state of charge"
)
_ENERGY_SUMS = Feature("limits on a generator's total energy", "remove e_sum_min and e_sum_max")
_SET_POINTS = Feature("set points of storage power", "remove them, or add them to the load")
_STORAGE_COSTS = Feature("storage costs other than a price on discharge", "set them to 0")
_STORAGE = {
    "standing_loss": Feature("a standing loss of storage", "set standing_loss to 0"),
    "marginal_cost_quadratic": _STORAGE_COSTS,
    "marginal_cost_storage": _STORAGE_COSTS,
    "p_set": _SET_POINTS,
    "sign": Feature("storage with a sign other than 1", "set sign to 1"),
}
# Refused wherever the attribute is not at its default.
_FEATURES = {
    "generators": {
        "p_nom_extendable": _EXPANSION,
        "maintainable": Feature("maintenance scheduling", "set p_max_pu to 0 during outages"),
        "e_sum_min": _ENERGY_SUMS,
        "e_sum_max": _ENERGY_SUMS,
    },
    "storage_units": {
        **_STORAGE,
        "p_nom_extendable": _EXPANSION,
        "cyclic_state_of_charge": _CYCLIC,
        "inflow": Feature("inflow to storage", "remove it, or make it a generator"),
        "p_dispatch_set": _SET_POINTS,
        "p_store_set": _SET_POINTS,
    },
    "stores": {
        **_STORAGE,
        "e_nom_extendable": _EXPANSION,
        "e_cyclic": _CYCLIC,
        "marginal_cost": _STORAGE_COSTS,
    },
}
_GLOBAL = Feature("global constraints", "remove them, or put a price on emissions into the costs")
_INVESTMENT = Feature("investment periods", "keep the snapshots of one period")
_PIECEWISE = Feature("PyPSA's piecewise costs", "use marginal_cost and marginal_cost_quadratic")
_COUPLING = Feature(
    "conversion between buses, such as a charger or a heat pump",
    "pooling would count what is behind it as grid power, so remove it, or make it a storage unit",
)
_ELECTRIC = {"", "ac", "dc", "electricity"}
_AT_A_BUS = ("generators", "loads", "storage_units", "stores")


def report_unmodelled(model: Model, findings: Findings) -> None:
    _report_network(model, findings)
    for kind, features in _FEATURES.items():
        for component in model.active(kind):
            for attribute, feature in features.items():
                value, default = component[attribute], ATTRIBUTES[kind][attribute]
                if not np.all((value == default) | (np.isnan(value) & np.isnan(default))):
                    findings.unmodelled(feature, component.name)
    for constraint in model.active("global_constraints"):
        findings.unmodelled(_GLOBAL, constraint.name)
    if model.has_investment_periods:
        findings.unmodelled(_INVESTMENT, "snapshots")
    for name in model.piecewise:
        findings.unmodelled(_PIECEWISE, name)


def _report_network(model: Model, findings: Findings) -> None:
    carriers = {bus.name: bus["carrier"].lower() for bus in model.active("buses")}
    used = dict[str, None]()
    for component in (x for kind in _AT_A_BUS for x in model.active(kind)):
        if component["bus"] in carriers:
            used[component["bus"]] = None
        else:
            findings.problem(component.place, f"bus: there is no bus {component['bus']!r}")
    branches = {kind: len(model.active(kind)) for kind in ("lines", "transformers", "links")}
    if len(used) > 1 or any(branches.values()):
        counts = {"buses": len(carriers), **branches}
        findings.network_is_ignored([f"{count} {kind}" for kind, count in counts.items() if count])
    if len({carriers[bus] for bus in used}) > 1:
        for bus in (bus for bus in used if carriers[bus] not in _ELECTRIC):
            findings.unmodelled(_COUPLING, f"bus {bus}")
    for component in (*model.active("processes"), *filter(_converts, model.active("links"))):
        findings.unmodelled(_COUPLING, component.name)


def _converts(link: Component) -> bool:
    """A link that is more than a line."""
    is_one_way = np.all(link["p_min_pu"] >= 0)
    is_plain = np.all(link["efficiency"] == 1) and is_constant(link["p_max_pu"])
    return bool(link["bus2"] or link["committable"] or (is_one_way and not is_plain))
