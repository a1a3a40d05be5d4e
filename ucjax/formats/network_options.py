"""From what a reader gives to a checked case, with its network as the options want it."""

from pathlib import Path

from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.case_schema import case_problems
from ucjax.formats.day_cut import on_days
from ucjax.formats.findings import UNREADABLE, Findings, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.matpower import with_matpower_network
from ucjax.formats.network_rules import NETWORK_KEYS, PARTS, network_counts
from ucjax.formats.series import bus_demands

_SKIPPED = "Skipped as contingencies, since each loss would split an island: "
_SHED = "Load must be shed, since "


def checked_case(case: Document, findings: Findings) -> Document:
    """Raises one `InputError` that lists everything."""
    options = findings.options
    findings.refuse_other_options()
    if options.ignore_network:
        case = _pooled(case, findings)
    else:
        if options.network is not None:
            case = with_matpower_network(case, Path(options.network), findings)
        if options.contingencies is not None:
            case = _with_contingencies(case, findings)
    case = findings.checked(case)
    if days := findings.take_days():
        case = findings.checked(on_days(case, days, findings))
    if "notes" in case:  # those that an earlier reading added may no longer hold
        case["notes"] = [note for note in case["notes"] if not note.startswith((_SKIPPED, _SHED))]
    if "buses" in case and (notes := checked_graph(case, findings)):
        case["notes"] = case.get("notes", []) + notes
    return case


def _with_contingencies(case: Document, findings: Findings) -> Document:
    if findings.options.contingencies == "none":
        return _without(case, "contingencies")
    if "buses" not in case:
        findings.problem(findings.source, "--contingencies all needs a network, and it has none")
        return case
    return case | {"contingencies": "all"}


def _without(entry: Document, *keys: str) -> Document:
    if not isinstance(entry, dict):
        return entry  # the check of the case says so
    return {key: value for key, value in entry.items() if key not in keys}


def _pooled(case: Document, findings: Findings) -> Document:
    """Only the buses' demands need to be sound."""
    counts = network_counts(case)
    parts = [f"{counts[key]} {key}" for key in PARTS if counts.get(key)]
    if isinstance(sites := case.get("sites"), dict) and sites:
        parts.append(f"{len(sites)} sites")
    if (file := findings.options.network) is not None:
        parts.append(Path(file).name)
    findings.network_is_ignored(parts)
    return as_one_bus(case, _total_demand(case, findings) if "buses" in case else None)


def as_one_bus(case: Document, demand: object) -> Document:
    """Without its network and its sites. `demand` is that of all its buses, if it has any."""
    pooled = _without(case, *NETWORK_KEYS, "sites")
    if "buses" in case:
        pooled["demand"] = demand
    for group in FILE_GROUPS:
        if isinstance(assets := case.get(group), dict):
            pooled[group] = {name: _without(x, "bus", "site") for name, x in assets.items()}
    if isinstance(prices := case.get("shortfall_prices"), dict) and "overload" in prices:
        pooled["shortfall_prices"] = _without(prices, "overload")
    return pooled


def _total_demand(case: Document, findings: Findings) -> object:
    loads: Document = {key: case[key] for key in ("time_periods", "demand", "buses") if key in case}
    problems = [x for x in case_problems(loads) if x.location != ("thermal_generators",)]
    findings.report(problems)
    return UNREADABLE if problems else bus_demands(loads).sum(0).tolist()


def checked_graph(case: Document, findings: Findings) -> list[str]:
    """Returns the notes."""
    from ucjax.formats.network_graph import Graph  # SciPy is slow to import

    graph, notes = Graph(case), []
    starved = list(graph.starved_islands())
    if findings.options.may_shed or "unserved" in case.get("shortfall_prices", {}):
        more = f", and likewise in {len(starved) - 1:,} more" if len(starved) > 1 else ""
        notes += [f"{_SHED}{island}{more}." for island in starved[:1]]
    else:
        for island in starved:
            findings.problem(
                findings.source, f"{island}; join it by a line or a link, or price unserved load"
            )
    if lines := graph.cancelling_lines():
        cause = "the reactances cancel round a loop, so the flows are not determined"
        findings.problem(findings.source, f"{cause}; the negative ones are of {some_of(lines)}")
    findings.stop_if_any()
    if lines := graph.splitting_losses():
        notes.append(f"{_SKIPPED}{some_of(lines)}.")
    return notes
