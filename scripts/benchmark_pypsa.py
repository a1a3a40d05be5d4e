"""Solve seeded networks with PyPSA and with ucjax, and compare the costs.

The MILP's column shows that both tools read one problem. The search runs without a proof.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

from milp import Model
from pypsa_cases import pypsa_optimum, seeded_network
from timed_command import timed_command

from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import read_json

GAP = 1e-6


def row(seed: int, options: argparse.Namespace) -> str:
    network = seeded_network(seed, options.buses, options.units, options.periods)
    with tempfile.TemporaryDirectory() as folder:
        export, result = Path(folder, "network"), Path(folder, "result.json")
        network.export_to_csv_folder(export)
        began = time.perf_counter()
        optimum = pypsa_optimum(network, GAP)
        cells = [str(seed), f"{optimum:,.0f}", f"{time.perf_counter() - began:.0f} s"]
        case = read_case(export)
        schedule = Model(case).solve(gap=GAP).result
        cells.append(f"{audit(case, schedule).cost / optimum - 1:.4%}" if schedule else "none")
        if options.no_search:
            cells += ["not run", ""]
        else:
            seconds = timed_command("solve", export, "--no-prove", "--out", result).seconds
            cost = read_json(result).get("cost", float("inf"))
            cells += [f"{cost / optimum - 1:.3%}", f"{seconds:.0f} s"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(6))
    parser.add_argument("--buses", type=int, default=5)
    parser.add_argument("--units", type=int, default=8)
    parser.add_argument("--periods", type=int, default=24)
    parser.add_argument("--no-search", action="store_true", help="compare only the two MILPs")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # PyPSA reports each step
    print("| Seed | PyPSA's cost | Its time | Our MILP above it | The search above it | Its time |")
    print("|---" * 6 + "|")
    for seed in options.seeds:
        print(row(seed, options), flush=True)


if __name__ == "__main__":
    main()
