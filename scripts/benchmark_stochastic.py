"""Stochastic commitment: cases beside their references, and beside HiGHS on the extensive form."""

import argparse
import json
import math
import shlex
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmark_network import FIRST_SEED, SAME_COST, print_head, print_row, reference_costs
from extensive_form import ExtensiveForm, solve_extensive
from stochastic_cases import FAMILIES, Drawn, draw
from timed_command import Usage, timed_command

import ucjax
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import read_json
from ucjax.formats.scenarios.scenario_file import ScenarioFile
from ucjax.formats.series import Entry, Table

NEAR = 3e-3  # relative; a plan that is further above the peer's counts as a miss
PEER_GAP = 1e-4  # at which HiGHS stops
SETTLED = 2 * PEER_GAP  # with room, since HiGHS measures its gap against the cost
FAMILY_HEADINGS = (
    *("Problems", "Solved by HiGHS", "No plan of ours"),
    *("Above HiGHS: median", "worst", f"over {NEAR:.1%}"),
    *("Above its bound: worst", "Own gap: median", "worst", "Bounds above a cost"),
)


def timed_plan(case: Path, scenarios: Path, flags: list[str]) -> tuple[Usage, Entry]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "plan")
        usage = timed_command("stochastic", case, scenarios, "--out", out, *flags)
        return usage, read_json(out / "plan.json")


def seconds_for_fewer(case: Path, count: int, flags: list[str]) -> float | None:
    """With the first `count` lines of its scenarios. None unless it has more than that."""
    header, *rows = (source := case.with_suffix(".csv")).read_text().splitlines()
    if len(rows) <= count:
        return None
    if "probability" in header.lower():
        sys.exit(f"{source}: --first needs equally likely scenarios")
    with tempfile.TemporaryDirectory() as folder:
        (fewer := Path(folder, source.name)).write_text("\n".join([header, *rows[:count], ""]))
        return timed_plan(case, fewer, flags)[0].seconds


def case_row(case: Path, reference: str | None, options: argparse.Namespace) -> list[str]:
    fewer = options.first and seconds_for_fewer(case, options.first, options.flags)
    usage, plan = timed_plan(case, case.with_suffix(".csv"), options.flags)
    cells = [case.stem, f"{usage.seconds:.1f} s", f"{usage.megabytes:,.0f} MB"]
    if "cost" in plan:
        bound, gap = (plan.get(key, math.nan) for key in ("lower_bound", "gap"))
        excess = f"{plan['cost'] / float(reference) - 1:+.4%}" if reference else ""
        cells += [f"{plan['cost']:,.2f}", f"{bound:,.2f}", f"{gap:.4%}", excess]
    else:
        cells += [plan["status"], "", "", ""]
    if options.first:
        cells += [f"{fewer:.1f} s", f"{usage.seconds / fewer:.1f}"] if fewer else ["", ""]
    return cells


def folder_of_cases(options: argparse.Namespace) -> None:
    references = reference_costs(options.folder)
    named = [options.folder / f"{x.removesuffix('.json')}.json" for x in options.names]
    print_head(
        *("Case", "Time", "Memory", "Cost", "Bound", "Own gap", "Above the best known"),
        *([f"Time for the first {options.first}", "Ratio"] if options.first else []),
    )
    for case in named or sorted(options.folder.glob("*.json")):
        print_row(*case_row(case, references.get(case.name), options))


def extensive_form_of(case: Path, scenarios: Path) -> ExtensiveForm:
    document = read_case(case)
    with tempfile.TemporaryFile() as spool:
        file = ScenarioFile(scenarios, document, spool)
        return ExtensiveForm(document, file.fields(range(len(file.names))), file.probabilities)


def race(case: Path, patience: float, flags: list[str]) -> Entry:
    """First ucjax, and then the peer until it has a plan as cheap. Its building is not counted."""
    ours, plan = timed_plan(case, scenarios := case.with_suffix(".csv"), flags)
    if "cost" not in plan or "cvar" in plan:
        sys.exit(f"{case}: ucjax found no plan, or did not minimise the expected cost")
    began, cost = time.monotonic(), plan["cost"]
    form, target = extensive_form_of(case, scenarios), cost + SAME_COST * abs(cost)
    built = time.monotonic() - began
    found = form.solve(SAME_COST, patience * ours.seconds, target)
    peer = {"cost": found.objective, "bound": found.bound, "seconds": found.seconds, "built": built}
    peer["has_reached"] = found.objective <= target
    return {"seconds": ours.seconds, "cost": cost, "peer": peer}


def race_row(case: Path, options: argparse.Namespace) -> list[str]:
    ours = race(case, options.patience, options.flags)
    peer = ours["peer"]
    more = "" if peer["has_reached"] else "more than "
    return [
        case.stem,
        f"{ours['seconds']:.1f} s",
        f"{ours['cost']:,.2f}",
        f"{more}{peer['seconds']:.1f} s",
        f"{more}{peer['seconds'] / ours['seconds']:.1f}",
        f"{peer['cost'] / ours['cost'] - 1:+.4%}" if math.isfinite(peer["cost"]) else "none",
        f"{peer['bound']:,.2f}" if math.isfinite(peer["bound"]) else "none",
        f"{peer['built']:.1f} s",
    ]


def beside_the_peer(options: argparse.Namespace) -> None:
    print_head(
        *("Case", "ucjax", "Its cost", "HiGHS", "Ratio"),
        *("HiGHS's best cost", "Its bound", "Building its MILP"),
    )
    for case in options.cases:
        print_row(*race_row(case, options))


def our_answer(drawn: Drawn) -> Entry:
    from ucjax.formats.build_case import build_case  # here, since the peer needs no JAX

    case, scenarios = build_case(drawn.document), ucjax.Scenarios(**drawn.fields)
    plan = ucjax.solve_stochastic(case, scenarios, drawn.probabilities, **drawn.risk)
    return {"objective": float(plan.objective), "bound": float(plan.lower_bound)}


def is_settled(answer: Entry) -> bool:
    gap = answer["objective"] - answer["bound"]
    return math.isfinite(gap) and gap <= SETTLED * abs(answer["bound"])


def peer_answer(family: str, seed: int, drawn: Drawn, options: argparse.Namespace) -> Entry:
    """The best of all runs, which the file of references keeps."""
    path: Path = options.references
    rows = json.loads(path.read_text()) if path.exists() else []
    known: dict[tuple[str, int], Entry] = {(x["family"], x["seed"]): x for x in rows}
    answer = known.get((family, seed))
    if answer and (is_settled(answer) or not options.improve):
        return answer
    found = solve_extensive(*drawn[:3], gap=PEER_GAP, time_limit=options.time_limit, **drawn.risk)
    objective, bound = found.objective, found.bound
    if answer:
        objective, bound = min(objective, answer["objective"]), max(bound, answer["bound"])
    known[family, seed] = {"family": family, "seed": seed, "objective": objective, "bound": bound}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(list(known.values())))
    return known[family, seed]


def _above(values: Table, others: Table) -> Table:
    """Relative, of the pairs that are finite. NaN if there is none."""
    both = np.isfinite(values) & np.isfinite(others)
    return (values[both] - others[both]) / abs(others[both]) if both.any() else np.array([math.nan])


def family_row(pairs: list[tuple[Entry, Entry]]) -> list[object]:
    """Each pair is our answer and the peer's."""
    (cost, bound), (best_cost, best_bound) = (
        np.array([[x["objective"], x["bound"]] for x in side]).T
        for side in zip(*pairs, strict=True)
    )
    excess, above_bound, gap = (_above(cost, x) for x in (best_cost, best_bound, bound))
    least = np.minimum(cost, best_cost)
    return [
        len(pairs),
        sum(is_settled(peer) for _, peer in pairs),
        np.sum(cost == math.inf),
        *(f"{x:z.3%}" for x in (np.median(excess), excess.max())),
        np.sum(excess > NEAR),
        *(f"{x:z.3%}" for x in (above_bound.max(), np.median(gap), gap.max())),
        np.sum(np.fmax(bound, best_bound) > least + SAME_COST * abs(least)),
    ]


def random_systems(options: argparse.Namespace) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    print_head("Family", *FAMILY_HEADINGS)
    for family in options.families or FAMILIES:
        pairs = []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            drawn = draw(family, seed)
            pairs.append((our_answer(drawn), peer_answer(family, seed, drawn, options)))
            if options.each:
                print_row(f"{family}, seed {seed}", *family_row(pairs[-1:]))
        print_row(family, *family_row(pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    cases = commands.add_parser("cases", help="whole processes, with an empty cache")
    cases.set_defaults(function=folder_of_cases)
    cases.add_argument("folder", type=Path, help="of NAME.json, NAME.csv and a reference.csv")
    cases.add_argument("names", nargs="*", help="of its cases (default: all)")
    cases.add_argument("--first", type=int, metavar="N", help="also time the first N scenarios")

    racing = commands.add_parser("peer", help="HiGHS on the extensive form, to the same cost")
    racing.set_defaults(function=beside_the_peer)
    racing.add_argument("cases", type=Path, nargs="+", help="NAME.json, with NAME.csv beside it")
    racing.add_argument("--patience", type=float, default=10, help="its limit, over our time")
    for command in (cases, racing):
        command.add_argument(
            "--flags", type=shlex.split, default=[], help="for ucjax, as in --flags='--seed 1'"
        )

    random = commands.add_parser("random", help="objectives and bounds beside HiGHS's")
    random.set_defaults(function=random_systems)
    random.add_argument("families", nargs="*", help=f"of {', '.join(FAMILIES)} (default: all)")
    random.add_argument("--seeds", type=int, default=4, help="of each family")
    random.add_argument("--first-seed", type=int, default=FIRST_SEED)
    random.add_argument("--each", action="store_true", help="also print a row for each problem")
    random.add_argument("--improve", action="store_true", help="rerun what HiGHS left unsolved")
    random.add_argument("--time-limit", type=float, default=60, help="of each HiGHS run")
    random.add_argument(
        "--references",
        type=Path,
        default=Path("out/extensive_forms.json"),
        help="keeps HiGHS's answers for the next run",
    )
    options = parser.parse_args()
    options.function(options)


if __name__ == "__main__":
    main()
