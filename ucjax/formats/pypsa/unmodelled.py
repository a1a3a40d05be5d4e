"""What a PyPSA network may hold that ucjax does not model."""

import numpy as np

from ucjax.formats.findings import Feature, Findings, is_constant
from ucjax.formats.pypsa.model import ALL_ATTRIBUTES, Component, Model

_EXPANSION = Feature("capacity expansion", "fix the capacities, as with fix_optimal_capacities()")
_SET_POINTS = Feature("set points of storage power", "remove them, or add them to the load")
_STORAGE_COSTS = Feature("storage costs other than a storage unit's marginal_cost", "set them to 0")
_STORAGE = {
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
    },
    "storage_units": {
        **_STORAGE,
        "p_nom_extendable": _EXPANSION,
        "p_dispatch_set": _SET_POINTS,
        "p_store_set": _SET_POINTS,
    },
    "stores": {
        **_STORAGE,
        "e_nom_extendable": _EXPANSION,
        "marginal_cost": _STORAGE_COSTS,
    },
}
_ANGLES = Feature("limits on angle differences", "unset v_ang_max, and lower s_max_pu instead")
_PLAIN_LINK = Feature(
    "a link with more than two ends, commitment, maintenance, ramps, a delay or a quadratic cost",
    "make it a plain link, or a generator",
)
_NETWORK_FEATURES = {
    **{
        x: {"s_nom_extendable": _EXPANSION, "v_ang_max": _ANGLES} for x in ("lines", "transformers")
    },
    "links": {
        "p_nom_extendable": _EXPANSION,
        **dict.fromkeys(("bus2", "bus3", "bus4", "committable", "maintainable"), _PLAIN_LINK),
        **dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), _PLAIN_LINK),
        **dict.fromkeys(("delay", "marginal_cost_quadratic"), _PLAIN_LINK),
    },
}
_PROCESS = Feature("processes", "make each a link, if it has only two ends")
_INVESTMENT = Feature("investment periods", "keep the snapshots of one period")
_PIECEWISE = Feature(
    "PyPSA's piecewise costs or efficiencies",
    "use marginal_cost, marginal_cost_quadratic and a plain efficiency",
)
_COUPLING = Feature(
    "conversion between buses, such as a charger or a heat pump",
    "pooling would count what is behind it as grid power, so keep the network, or remove it",
)
_ELECTRIC = {"", "ac", "dc", "electricity"}
_BRANCHES = ("lines", "transformers", "links")
_AT_A_BUS = ("generators", "loads", "storage_units", "stores")


def has_network(model: Model) -> bool:
    used = {component["bus"] for kind in _AT_A_BUS for component in model.active(kind)}
    return len(used) > 1 or any(map(model.active, _BRANCHES))


def report_unmodelled(model: Model, findings: Findings) -> None:
    is_pooled = findings.options.ignore_network
    used = _used_buses(model, findings)
    if is_pooled:
        _report_pooling(model, used, findings)
    for process in model.active("processes"):
        findings.unmodelled(_PROCESS, process.name)
    for kind, features in (_FEATURES | ({} if is_pooled else _NETWORK_FEATURES)).items():
        for component in model.active(kind):
            for attribute, feature in features.items():
                value, default = component[attribute], ALL_ATTRIBUTES[kind][attribute]
                if not np.all((value == default) | ((value != value) & (default != default))):
                    findings.unmodelled(feature, component.name)
    for constraint in model.active("global_constraints"):
        if not np.isnan(constraint["investment_period"]).all():
            findings.unmodelled(_INVESTMENT, constraint.name)
    if model.has_investment_periods:
        findings.unmodelled(_INVESTMENT, "snapshots")
    for name in model.piecewise:
        findings.unmodelled(_PIECEWISE, name)


def _used_buses(model: Model, findings: Findings) -> dict[str, str]:
    """Each with its carrier."""
    carriers = {bus.name: bus["carrier"].lower() for bus in model.active("buses")}
    used = {}
    for component in (x for kind in _AT_A_BUS for x in model.active(kind)):
        if (bus := component["bus"]) in carriers:
            used[bus] = carriers[bus]
        else:
            findings.problem(component.place, f"bus: there is no bus {bus!r}")
    return used


def _report_pooling(model: Model, used: dict[str, str], findings: Findings) -> None:
    if has_network(model):
        counts = {kind: len(model.active(kind)) for kind in ("buses", *_BRANCHES)}
        findings.network_is_ignored([f"{count} {kind}" for kind, count in counts.items() if count])
    if len(set(used.values())) > 1:
        for bus in (bus for bus, carrier in used.items() if carrier not in _ELECTRIC):
            findings.unmodelled(_COUPLING, f"bus {bus}")
    for link in filter(_converts, model.active("links")):
        findings.unmodelled(_COUPLING, link.name)


def _converts(link: Component) -> bool:
    """A link that is more than a line."""
    is_one_way = np.all(link["p_min_pu"] >= 0)
    is_plain = np.all(link["efficiency"] == 1) and is_constant(link["p_max_pu"])
    return bool(link["bus2"] or link["committable"] or (is_one_way and not is_plain))
