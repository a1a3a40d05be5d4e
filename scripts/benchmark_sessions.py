"""Charging sessions: the saving beside a MILP's, and the time and memory of many."""

import argparse
import json
import math
import tempfile
import time
from pathlib import Path

from session_cases import Document, with_random_sessions
from session_peer import SessionModel
from timed_command import Usage, timed_command

from ucjax.formats.case_source import read_case
from ucjax.formats.vehicles.grouping import pooled
from ucjax.studies.charging.strategies import variants

DEMAND_SHARE = 0.95  # or the ten-unit system could not serve charging on arrival
PEER_TANGENTS = 40  # under a quadratic cost, so that the peer's bound is tight to 0.001%


def solved(case: Document, folder: Path, cache: str) -> tuple[Document, Usage]:
    """By the command, which validates every session."""
    (path := folder / "case.json").write_text(json.dumps(case))
    usage = timed_command("solve", path, "--no-prove", "--out", folder / "result.json", cache=cache)
    return json.loads((folder / "result.json").read_text()), usage


def savings_of(
    name: str, seed: int, sessions: int, peer_seconds: float, cache: str
) -> dict[str, Document]:
    """Of each strategy over charging on arrival: ours, the MILP's, and the MILP's gap."""
    case = read_case(name)
    case["demand"] = [DEMAND_SHARE * x for x in case["demand"]]
    case = with_random_sessions(case, seed, sessions, v2g_share=1)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "case.json")).write_text(json.dumps(case))
        timed_command(
            "ev", path, "--no-prove", "--out", study := Path(folder, "x.json"), cache=cache
        )
        ours = json.loads(study.read_text())["strategies"]
    peer, found = {}, {}
    for strategy, variant in list(variants(case)[0].items())[1:]:
        model = SessionModel(variant, tangents=PEER_TANGENTS)
        outcome = model.solve(gap=1e-5, time_limit=peer_seconds)
        peer[strategy] = model.true_cost(outcome.result) if outcome.result else math.inf
        if strategy != "on_arrival":
            found[strategy] = {
                "saving": ours["on_arrival"]["cost"] - ours[strategy]["cost"],
                "peer_saving": peer["on_arrival"] - peer[strategy],
                "peer_gap": peer[strategy] - outcome.bound,
            }
    return found


def savings(options: argparse.Namespace, folder: Path) -> None:
    print(
        "| Seed | Sessions | Strategy | Saving | The MILP's | Its gap | Short by |\n|" + "---|" * 7
    )
    for seed in options.seeds:
        arguments = (seed, options.sessions, options.peer_seconds, str(folder / "cache"))
        for name, figures in savings_of(options.case, *arguments).items():
            own, best, gap = figures.values()
            cells = f"{own:,.0f} | {best:,.0f} | {gap:,.0f} | {1 - own / best:.2%}"
            print(f"| {seed} | {options.sessions} | {name} | {cells} |", flush=True)


def growth(options: argparse.Namespace, folder: Path) -> None:
    print("| Sessions | Cost | Own gap | Seconds | Peak MB | Compiled, seconds |\n|" + "---|" * 6)
    for number, count in enumerate([options.sessions[0], *options.sessions]):
        case = with_random_sessions(read_case(options.case), 0, count, v2g_share=options.v2g_share)
        case, cache = case if number else pooled(case), str(folder / f"cache{number}")
        (result, cold), (_, warm) = (solved(case, folder, cache) for _ in range(2))
        label = f"{count:,}" if number else "one pool"
        cells = f"{result['cost']:,.0f} | {result['gap']:.3%} | {cold.seconds:.0f}"
        print(f"| {label} | {cells} | {cold.megabytes:,.0f} | {warm.seconds:.0f} |", flush=True)
        if number == 1 and options.patience:
            peer = race(case, result["cost"], options.patience * cold.seconds)
            reached = f"{peer['cost']:,.0f}" if peer["cost"] < math.inf else "no schedule"
            print(f"| HiGHS | {reached} | | {peer['seconds']:.0f} | | |", flush=True)


def race(case: Document, cost: float, seconds: float) -> Document:
    """The peer's time leaves out building its model."""
    began, model = time.monotonic(), SessionModel(case)
    built = time.monotonic() - began
    outcome = model.solve(time_limit=seconds, good_enough=lambda x: model.true_cost(x) <= cost)
    best = model.true_cost(outcome.result) if outcome.result else math.inf
    return {"cost": best, "seconds": outcome.seconds, "built": built, "has_reached": best <= cost}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    add = (
        command := commands.add_parser("savings", help="of `ucjax ev`, beside a MILP")
    ).add_argument
    add("--case", default="kazarlis10")
    add("--sessions", type=int, default=300)
    add("--seeds", type=int, nargs="+", default=[100, 101, 102])
    add("--peer-seconds", type=float, default=60)
    command.set_defaults(run=savings)
    add = (
        command := commands.add_parser("growth", help="of `ucjax solve`, beside one pool")
    ).add_argument
    add("--case", default="pglib:rts_gmlc/2020-07-06")
    add("--sessions", type=int, nargs="+", default=[100_000, 1_000_000])
    add("--v2g-share", type=float, default=0)
    add("--patience", type=float, default=0, help="give HiGHS so many times the first row's time")
    command.set_defaults(run=growth)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        options.run(options, Path(folder))


if __name__ == "__main__":
    main()
