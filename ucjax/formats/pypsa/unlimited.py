"""Generators and storage of infinite size, as ones too large to be used in full."""

import math

import numpy as np

from ucjax.formats.findings import Findings, some_of
from ucjax.formats.pypsa.model import ASSET_SIZES, Component, Model

_MARGIN = 2
_LEAST_KEPT = 0.01  # of stored energy. Sizing for less would cost the solver its precision


def limit_sizes(model: Model, hours: float, findings: Findings) -> None:
    """In place. A fixed huge number would cost the solver its precision."""
    unlimited = [
        (kind, x)
        for kind, size in ASSET_SIZES.items()
        for x in model.active(kind)
        if x[size] == math.inf
    ]
    if not unlimited:
        return
    power = _MARGIN * max(_reach(model, hours, any(map(_takes_power, unlimited))), 1)
    horizon = hours * len(model.objective_weights)
    for kind, component in unlimited:
        values, (low, high) = component.values, _shares(kind)
        if np.any(values[low] > 0) or np.any(values[high] < 0) or values.get("committable"):
            cause = (
                f"is infinite, so it cannot be committable, or have {low} above 0 or {high} below"
            )
            findings.problem(component.place, f"{ASSET_SIZES[kind]}: {cause}")
        # Any share of an infinite size is infinite, unless it is 0.
        values |= {key: np.sign(values[key]) for key in (low, high)}
        values |= {key: math.nan for key in values if key.startswith("ramp_limit")}
        if kind == "stores":
            values["e_nom"] = values["e_initial"] + power * horizon
        else:
            values["p_nom"] = power / (abs(values["sign"]) or 1)
        if kind == "storage_units" and values["max_hours"]:
            values["max_hours"] = horizon + values["state_of_charge_initial"] / power
    findings.note(
        f"The infinite size of {some_of([x.name for _, x in unlimited])} is taken as {power:,.0f} "
        "MW, which is more than the rest of the network can take or give."
    )


def _shares(kind: str) -> tuple[str, str]:
    return ("e_min_pu", "e_max_pu") if kind == "stores" else ("p_min_pu", "p_max_pu")


def _takes_power(entry: tuple[str, Component]) -> bool:
    kind, x = entry
    return kind != "generators" or x["sign"] < 0 or bool(np.any(x["p_min_pu"] < 0))


def _reach(model: Model, hours: float, has_sink: bool) -> float:
    """The MW that all finite parts could take or give together.

    With an infinite sink, lines may be all that limits a trade, and storage may gather a whole
    horizon's energy for one period.
    """
    sizes = [np.abs(x["sign"] * x["p_set"]).max() for x in model.active("loads")]
    for kind in ("generators", "storage_units", "links"):
        for x in model.active(kind):
            share = float(max(np.abs(x[key]).max() for key in _shares(kind)))
            sizes.append(share * abs(x.values.get("sign", 1)) * x.values.get("p_nom", 0))
    sizes += [x["e_nom"] / hours for x in model.active("stores")]
    for kind in ("lines", "transformers") if has_sink else ():
        sizes += [x.values.get("s_nom", 0) for x in model.active(kind)]
    total = float(sum(size for size in sizes if math.isfinite(size)))
    # What passes an infinite link or storage unit is scaled on the way.
    rates = [
        np.ravel(x["efficiency"])[0]
        for x in model.active("links")
        if x.values.get("p_nom") == math.inf
    ]
    rates += [
        np.min(x["efficiency_store"] * x["efficiency_dispatch"])
        for x in model.active("storage_units")
        if x["p_nom"] == math.inf
    ]
    # So is what waits in infinite storage that has a standing loss.
    periods = len(model.objective_weights)
    rates += [
        max(np.prod(np.full(periods, 1 - x["standing_loss"]).clip(0, 1) ** hours), _LEAST_KEPT)
        for kind in ("storage_units", "stores")
        for x in model.active(kind)
        if x[ASSET_SIZES[kind]] == math.inf
    ]
    scale = max((max(rate, 1 / rate) for rate in rates if rate > 0), default=1)
    has_storage = bool(model.active("stores") or model.active("storage_units"))
    return float(total * scale * (periods if has_sink and has_storage else 1))
