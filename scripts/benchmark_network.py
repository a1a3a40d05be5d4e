"""Networks: random ones beside the MILP, a folder of cases beside its references, and a peer."""

import argparse
import csv
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from milp import Entry, Model, commitment_of
from network_cases import FAMILIES, network_case
from network_peer import Peer
from timed_command import timed_command, timed_process

import ucjax
from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import read_json

FIRST_SEED = 100  # lower ones were used in tuning
PRICED_CELLS = 40  # buses and periods of a case at which prices are compared
TANGENTS_FOR_PRICES = 400
SAME_COST = 1e-6  # relative
SAME_PRICE = 1e-3  # relative; the tangents' slopes are about as far apart
FAMILY_HEADINGS = (
    *("Feasible", "No schedule", "Above HiGHS: median", "worst"),
    *("Above its bound: worst", "Unique prices", "Their error: median", "worst"),
)
PEER_GAP = 1e-5


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*headings: str) -> None:
    print_row(*headings)
    print("|---" * len(headings) + "|")


def price_errors(document: Entry, result: Entry, seed: int) -> np.ndarray:
    """Relative, at a sample of the buses and periods, where the LP's dual is unique."""
    ours = np.array([bus["price"] for bus in result["buses"].values()])
    cells = np.random.default_rng(seed).permutation(list(np.ndindex(ours.shape)))[:PRICED_CELLS]
    model = Model(document, tangents=TANGENTS_FOR_PRICES, commitment=commitment_of(result))
    model.fix_modes(result)
    (left, right), typical = model.nodal_slopes(cells.tolist()), np.abs(ours).mean()
    is_unique = np.abs(right - left) <= SAME_PRICE * typical
    sampled = ours[tuple(cells.T)]
    errors: np.ndarray = np.abs(sampled - left) / np.maximum(np.abs(sampled), typical)
    return errors[is_unique]


def measure_random(family: str, seed: int, time_limit: float) -> Entry:
    from ucjax.formats.build_case import build_case  # here, since the peer must not wait for JAX

    document = network_case(family, seed)
    case = build_case(document)
    result = dict(ucjax.analyse(case, ucjax.solve(case)))
    peer = Model(document).solve(gap=1e-4, time_limit=time_limit)
    return {
        "family": family,
        "seed": seed,
        "cost": result.get("cost", math.inf),
        "best_cost": audit(document, peer.result).cost if peer.result else math.inf,
        "best_bound": peer.bound,
        "price_errors": price_errors(document, result, seed).tolist() if "cost" in result else [],
    }


def random_networks(options: argparse.Namespace) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    options.out.touch()
    known = {
        (x["family"], x["seed"]): x for x in map(json.loads, options.out.read_text().splitlines())
    }
    print_head("Family", *FAMILY_HEADINGS)
    for family in options.families:
        keys = [(family, options.first_seed + i) for i in range(options.seeds)]
        for key in keys:
            if key not in known:
                known[key] = measure_random(*key, options.time_limit)
                with options.out.open("a") as file:
                    print(json.dumps(known[key]), file=file)
        print_row(family, *family_row([known[key] for key in keys]))


def family_row(rows: list[Entry]) -> list[object]:
    feasible = [x for x in rows if min(x["cost"], x["best_cost"]) < math.inf]
    both = [x for x in rows if max(x["cost"], x["best_cost"]) < math.inf]
    excess, above_bound = (
        [x["cost"] / x[key] - 1 for x in both] or [math.nan] for key in ("best_cost", "best_bound")
    )
    errors = [error for x in rows for error in x["price_errors"]]
    return [
        f"{len(feasible)} of {len(rows)}",
        sum(x["cost"] == math.inf for x in feasible),
        *(f"{x:z.3%}" for x in (np.median(excess), max(excess), max(above_bound))),
        len(errors),
        *(f"{x:.3%}" for x in np.percentile(errors or [math.nan], [50, 100])),
    ]


def reference_costs(folder: Path) -> dict[str, str]:
    with (folder / "reference.csv").open(newline="") as file:
        return {x["case"]: x.get("best_cost") or x["published_cost"] for x in csv.DictReader(file)}


def outside_verdict(checker: Path, case: Path, result: Path) -> str:
    """The checker is given the case as JSON in our own format, and the result."""
    (converted := result.with_name("case.json")).write_text(json.dumps(read_case(case)))
    _, status, lines = timed_process([sys.executable, checker, converted, result])
    return "passes" if status == 0 else f"FAILS: {lines[-1]}"


def case_row(path: Path, reference: str | None, options: argparse.Namespace) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.json")
        command = ("solve", path, "--no-prove", "--out", out)
        usage, result = timed_command(*command), read_json(out)
        cells = [path.name, f"{usage.seconds:.1f} s", f"{usage.megabytes:,.0f} MB"]
        if has_cost := "cost" in result:
            is_known = reference not in (None, "infeasible")
            excess = f"{result['cost'] / float(str(reference)) - 1:.3%}" if is_known else ""
            cells += [f"{result['cost']:,.2f}", f"{result['gap']:.3%}", excess]
        else:
            cells += [result["status"], "", ""]
        if options.checker:
            cells.append(outside_verdict(options.checker, path, out) if has_cost else "")
        if options.pooled:
            pooled = timed_command(*command, "--ignore-network")
            cells += [f"{pooled.seconds:.1f} s", f"{usage.seconds / pooled.seconds:.2f}"]
    return cells


def folder_of_cases(options: argparse.Namespace) -> None:
    references = reference_costs(options.folder)
    print_head(
        *("Case", "Time", "Memory", "Cost", "Own gap", "Above the reference"),
        *(["Outside checker"] if options.checker else []),
        *(["Without the network", "Ratio"] if options.pooled else []),
    )
    for name in options.names or references:
        print_row(*case_row(options.folder / name, references.get(name), options))


def race(
    path: Path, patience: float, gap: float = PEER_GAP, seed: int = 0, *, keeps_all: bool = False
) -> Entry:
    """First ucjax, and then the peer until it has a valid schedule as cheap."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.json")
        ours, result = timed_command("solve", path, "--no-prove", "--out", out), read_json(out)
    if not result.keys() >= {"cost", "buses"}:
        sys.exit(f"{path}: has no network, or ucjax found no schedule")
    began, target = time.monotonic(), result["cost"] + SAME_COST * abs(result["cost"])
    model = Peer(read_case(path), keeps_all=keeps_all, seed=seed)
    built = time.monotonic() - began
    peer = model.race(target, began, patience * ours.seconds, gap)
    return {
        "seconds": ours.seconds,
        "cost": result["cost"],
        "peer": peer._asdict() | {"built": built, "has_reached": peer.cost <= target},
    }


def race_row(path: Path, options: argparse.Namespace) -> list[str]:
    ours = race(path, options.patience, options.gap, options.seed, keeps_all=options.all_shortfalls)
    peer = ours["peer"]
    more = "" if peer["has_reached"] else "more than "
    return [
        path.name,
        f"{ours['seconds']:.1f} s",
        f"{ours['cost']:,.2f}",
        f"{more}{peer['seconds']:.1f} s",
        f"{peer['built']:.1f} s",
        f"{more}{peer['seconds'] / ours['seconds']:.1f}",
        f"{peer['cost'] / ours['cost'] - 1:+.3%}" if math.isfinite(peer["cost"]) else "none",
        f"{peer['bound']:,.2f}",
        str(peer["rows"]),
    ]


def beside_the_peer(options: argparse.Namespace) -> None:
    print_head(
        *("Case", "ucjax", "Its cost", "Peer", "of it building", "Ratio"),
        *("Peer's best cost", "Its bound", "Rows added"),
    )
    for path in options.cases:
        print_row(*race_row(path, options))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    random = commands.add_parser("random", help="costs and nodal prices beside the MILP's")
    random.set_defaults(function=random_networks)
    random.add_argument("families", nargs="*", default=list(FAMILIES), help="(default: all)")
    random.add_argument("--seeds", type=int, default=12, help="of each family")
    random.add_argument("--first-seed", type=int, default=FIRST_SEED)
    random.add_argument("--time-limit", type=float, default=60, help="of each HiGHS run")
    random.add_argument("--out", type=Path, default=Path("out/networks.jsonl"), help="resumes")

    cases = commands.add_parser("cases", help="whole processes, with an empty cache")
    cases.set_defaults(function=folder_of_cases)
    cases.add_argument("folder", type=Path, help="with a reference.csv")
    cases.add_argument("names", nargs="*", help="of its files (default: all with a reference)")
    cases.add_argument("--pooled", action="store_true", help="also time --ignore-network")
    cases.add_argument("--checker", type=Path, help="a Python script that takes CASE and RESULT")

    racing = commands.add_parser("peer", help="HiGHS, with limits added as they are passed")
    racing.set_defaults(function=beside_the_peer)
    racing.add_argument("cases", type=Path, nargs="+")
    racing.add_argument("--patience", type=float, default=10, help="its limit, over our time")
    racing.add_argument("--gap", type=float, default=PEER_GAP, help="at which HiGHS gives up")
    racing.add_argument("--seed", type=int, default=0)
    racing.add_argument("--all-shortfalls", action="store_true", help="let every bus shed at once")
    options = parser.parse_args()
    options.function(options)


if __name__ == "__main__":
    main()
