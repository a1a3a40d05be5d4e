"""A plan, and whether it was worth it, as lines for the terminal."""

import textwrap

from ucjax.cli.batch import spread_lines
from ucjax.cli.summary import STATUS, STOPS, WIDTH, aligned, size_of
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.report import plan_wording
from ucjax.results.plan_folder import PLAN, PlanFolder

HOW_TO_ASK = (
    "Was it worth it? --hold-out N or --test-scenarios FILE, with another --out, compares this "
    "plan with the mean forecast's on scenarios that it has not seen."
)


def plan_summary(
    name: str, case: Document, plan: Document, folder: PlanFolder, seconds: float
) -> list[str]:
    lines = [_line("case", f"{name}: {size_of(case)}")]
    lines += [_line("note", note) for note in case.get("notes", ())]
    if not has_schedule(plan):
        verdict, *details = plan["message"].split("\n")
        lines += [_line("status", f"{plan['status']}: {verdict}"), *(_line("", x) for x in details)]
        return [*lines, _line("files", f"{folder.path}: {PLAN}")]
    facts = {"status": STATUS[plan["status"]], "expected": f"{plan['cost']:,.2f}"}
    if "objective" in plan:
        facts["CVaR"] = f"{plan['cvar']:,.2f}"
        facts["objective"] = f"{plan['objective']:,.2f}: {plan_wording.risk_line(plan)}"
    if "lower_bound" in plan:
        facts |= {"bound": f"{plan['lower_bound']:,.2f}", "gap": f"{plan['gap']:.3%}"}
    run = plan["solver"]
    how = f"{run['method']} on {run['device']}{STOPS.get(run.get('stopped_by'), '')}"
    return [
        *lines,
        *(_line(*fact) for fact in facts.items()),
        *spread_lines(folder),
        _line("time", f"{seconds:.1f} s ({how})"),
        _line("files", f"{folder.path}: {PLAN}, {', '.join(folder.tables())}"),
    ]


def comparison_summary(plan: Document) -> list[str]:
    comparison = plan["comparison"]
    sentences = plan_wording.verdicts(plan)
    if "hedge" in comparison:
        sentences.append(plan_wording.hedge_line(comparison))
    return [
        "",
        f"Was it worth it? On {comparison['scenarios']:,} scenarios that the plan has not seen:",
        *aligned(plan_wording.strategy_rows(comparison)),
        *wrapped(*sentences),
    ]


def wrapped(*sentences: str) -> list[str]:
    """A paragraph each, after an empty line."""
    return [
        "",
        *(x for text in sentences for x in textwrap.wrap(text, WIDTH, break_on_hyphens=False)),
    ]


def _line(label: str, text: str) -> str:
    return f"{label:<11}{text}"
