"""Where an attempt breaks the rules of a network. None of this is a proof."""

from collections.abc import Iterator

import numpy as np

from ucjax.audit.network import STATED_FLOW_TOLERANCE, Flows, NetworkState, overload_prices
from ucjax.audit.power_flow import power_flow_of
from ucjax.formats.series import Entry
from ucjax.model.tolerances import SOLVER_TOLERANCE
from ucjax.results.overloads import balanced_flows, overloads
from ucjax.results.reasons.reason import MOST_PER_RULE, largest, reason

FULL = 0.9999  # of a limit


def network_misses(case: Entry, state: NetworkState) -> list[Entry]:
    reasons = list(_of_islands(case, state)) if len(state.imbalance) > 1 else []
    if "overload" in case.get("shortfall_prices", {}) or not np.isfinite(state.injection).all():
        return reasons
    flows = balanced_flows(case, state.injection)
    hard = [x for x in overloads(case, flows) if "overload_price" not in _limited(case, x)]
    passed = [_of_overload(case, x) for x in hard[:MOST_PER_RULE]]
    return reasons + (passed or list(_of_full_lines(case, state, flows)))


def _limited(case: Entry, found: Entry) -> Entry:
    kind = "line" if "line" in found else "interface"
    entry: Entry = case[f"{kind}s"][found[kind]]
    return entry


def _of_islands(case: Entry, state: NetworkState) -> Iterator[Entry]:
    names, island = list(case["buses"]), power_flow_of(case).island
    sizes = np.abs(np.nan_to_num(state.imbalance))
    for place in largest(sizes.ravel(), SOLVER_TOLERANCE):
        k, t = divmod(place, sizes.shape[1])
        inside = sorted(np.flatnonzero(island == k), key=lambda i: -state.load[i, t])
        what = "is short" if state.imbalance[k, t] < 0 else "is over the load"
        text = f"In the nearest attempt supply {what} by {{size}} in {{period}}"
        text += " on the island of {buses}."
        buses = [names[i] for i in inside]
        yield reason("island", t, sizes[k, t], [], text, buses=buses, proven=False)


def _of_overload(case: Entry, found: Entry) -> Entry:
    if "line" in found:
        line = case["lines"][found["line"]]
        places = {"lines": [found["line"]], "buses": [line["from_bus"], line["to_bus"]]}
        text = "line {lines} (buses {buses}) is over its limit"
    else:
        name = found["interface"]
        places = {"interface": name, "lines": list(case["interfaces"][name]["lines"])}
        text = "interface {interface} (lines {lines}) is outside its limits"
    text = f"In the nearest attempt {text} by {{size}} in {{period}}"
    if found["outage"] is not None:
        places["outage"] = found["outage"]
        text += " after the loss of line {outage}"
    t, size = found["period"] - 1, found["excess"]
    return reason("line_limit", t, size, [], f"{text}.", proven=False, **places)


def _of_full_lines(case: Entry, state: NetworkState, flows: Flows) -> Iterator[Entry]:
    """An attempt may miss the load sooner than a limit."""
    missed = np.abs(state.imbalance).sum(0)
    t, after = int(missed.argmax()), flows.after_outages
    is_full = flows.limit[:, t] - np.abs(flows.lines[:, t]) <= STATED_FLOW_TOLERANCE
    is_full |= after.loading >= FULL
    is_full &= np.isinf(overload_prices(case, "lines")[:, t])
    names = list(case.get("lines", ()))
    lines = [names[i] for i in np.flatnonzero(is_full)]
    if missed[t] > SOLVER_TOLERANCE and lines:
        ends = [case["lines"][name][end] for name in lines for end in ("from_bus", "to_bus")]
        text = "Lines that are full then, or after some loss: {lines} (buses {buses})."
        yield reason(
            "line_limit", t, 0, [], text, lines=lines, buses=list(dict.fromkeys(ends)), proven=False
        )
