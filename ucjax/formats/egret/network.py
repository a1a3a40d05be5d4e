"""Egret's branches, interfaces and contingencies as ours."""

from ucjax.formats.egret.model_data import ModelData
from ucjax.formats.egret.services import OVERLOAD_SHARE
from ucjax.formats.findings import Feature, Place, compact
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import ENDS
from ucjax.formats.series import UNLIMITED

SECTIONS = {"lines": "branch", "links": "dc_branch", "interfaces": "interface"}
_OUTAGES = Feature(
    "a planned outage of a branch in some periods only",
    "solve those periods as a case of their own",
)
_JOINT_LOSSES = Feature(
    "the loss of several branches at once",
    "name one in each contingency, or give --contingencies all or none",
)
_UNLIMITED = "As in Egret, a violation_penalty of 0 or less lifts the limits of {}."


def network_of(data: ModelData) -> Document:
    lines, out = {}, data.out_of_service("branch")
    for name, given in data.elements("branch").items():
        if all(given["planned_outage"]):
            data.note("Left out, since they are in a planned outage throughout: {}.", name)
            out.add(name)
            continue
        if any(given["planned_outage"]):
            data.findings.unmodelled(_OUTAGES, name)
        lines[name] = _line(name, given, data)
    parts: Document = {
        "lines": lines,
        "links": {name: _link(given, data) for name, given in data.elements("dc_branch").items()},
        "interfaces": {
            name: interface
            for name, given in data.elements("interface").items()
            if (interface := _interface(name, given, out, data))
        },
    }
    for key, section in SECTIONS.items():
        data.findings.places |= {(key, x): Place(data.place(section, x)) for x in parts[key]}
    if any("phase_shift" in line for line in lines.values()):
        parts["base_mva"] = data.system["baseMVA"]
    chosen = data.findings.options.contingencies  # it replaces the file's own
    if not chosen:
        parts["contingencies"] = [line for line in _lost_lines(data) if line not in out]
    if parts.get("contingencies") or (chosen == "all" and "contingency" in data.counts()):
        _prepare_for_losses(lines, data)
    return {key: value for key, value in parts.items() if value}


def _line(name: str, given: Document, data: ModelData) -> Document:
    line = {key: given[key] for key in (*ENDS, "reactance")}
    if given["branch_type"] == "transformer":
        line["reactance"] *= given["transformer_tap_ratio"]
        if shift := given["transformer_phase_shift"]:
            line["phase_shift"] = shift
    limits = {"limit": given["rating_long_term"], "emergency_limit": given["rating_emergency"]}
    return line | _priced(name, limits, given, data)


def _priced(name: str, limits: Document, given: Document, data: ModelData) -> Document:
    """The limits that are stated, with their penalty if they have one."""
    if (penalty := given["violation_penalty"]) is not None and penalty <= 0:
        data.note(_UNLIMITED, name)
        return {}
    stated = {key: limit for key, limit in limits.items() if limit is not None}
    return stated | ({"overload_price": penalty} if stated and penalty else {})


def _link(given: Document, data: ModelData) -> Document:
    rating = given["rating_long_term"] * (1 - data.series(given["planned_outage"]))
    return {end: given[end] for end in ENDS} | {
        "minimum": compact(-rating),
        "maximum": compact(rating),
    }


def _interface(name: str, given: Document, out: set[str], data: ModelData) -> Document | None:
    lines, signs = given["lines"], given["line_orientation"]
    if len(lines) != len(signs):
        cause = f"has {len(lines)} lines, but {len(signs)} values of line_orientation"
        data.findings.problem(data.place("interface", name), cause)
        return None
    weights = {line: sign for line, sign in zip(lines, signs, strict=True) if line not in out}
    limits = _priced(name, {x: given[f"{x}_limit"] for x in ("minimum", "maximum")}, given, data)
    allows_no_flow = limits.get("minimum", 0) <= 0 <= limits.get("maximum", 0)
    if limits and lines and not weights and allows_no_flow:
        data.note("Left out, since all their lines are out: {}.", name)
        return None
    return {"lines": weights, **limits} if limits else None


def _lost_lines(data: ModelData) -> list[str]:
    lost = []
    for name, given in data.elements("contingency").items():
        lost += (lines := given["branch_contingency"])
        if len(lines) > 1:
            data.findings.unmodelled(_JOINT_LOSSES, name)
        elif not lines:
            data.note("As in Egret, contingencies without a branch are left out: {}.", name)
    return lost


def _prepare_for_losses(lines: Document, data: ModelData) -> None:
    price = data.price("contingency_flow_violation_cost", OVERLOAD_SHARE)
    for line in lines.values():
        if "limit" in line:
            line.setdefault("emergency_limit", UNLIMITED)
        if "emergency_limit" in line:
            line.setdefault("overload_price", price)
    data.findings.note(
        f"A line pays its violation_penalty, or else {price:,g} per MWh, on its worst overload in "
        "a period, intact or after a loss. Egret charges the overload after each loss, and keeps "
        "a line without a penalty within its limit while the network is intact."
    )
