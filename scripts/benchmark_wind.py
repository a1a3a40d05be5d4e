"""A windy day: the plan for real forecast errors, beside the mean forecast plus a tuned reserve.

One pool of past days is split at random. Both plans know the first part, and are judged on the
second. `ucjax batch` does the judging, so every schedule is validated.
"""

import argparse
import contextlib
import csv
import io
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from measurements.wording import grid, paragraphs, sentences
from scipy.stats import sem

import ucjax
from ucjax.cli.main import main as command
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_source import read_case
from ucjax.formats.csv_file import csv_text
from ucjax.formats.json_file import Document, write_json
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.scenarios.history_file import read_history
from ucjax.formats.series import Table
from ucjax.model.shapes import in_periods
from ucjax.studies.stochastic.history import history_scenarios

PERIODS = 24  # so that no two scenarios share a day of the history
PRICES = {"unserved": 10_000, "surplus": 1_000, "reserve": 1_000}  # per MWh
MARGINS = (0, 0.5, 1, 1.5, 2, 2.5, 3, 4)  # of added reserve, in standard deviations of the wind
FIGURES = ("cost", "unserved_energy", "reserve_shortfall")
SEEN, UNSEEN = 50, 100
HEADINGS = (
    *("On unseen days", "Cost ± standard error", "median", "Days with unserved load"),
    *("Unserved, MWh a day", "Reserve short, MWh a day"),
)


class Study(NamedTuple):
    folder: Path  # with case.json, scenarios.csv and unseen.csv
    case: Document
    seen: Table  # [scenarios, R, T] MW
    plants: list[int]  # those that vary

    def write(self, file: Path, names: list[str], maxima: Table, reserves: Table | None) -> None:
        plants, periods = list(self.case["renewable_generators"]), range(1, PERIODS + 1)
        headings = [f"renewable_maximum:{plants[r]}:{t}" for r in self.plants for t in periods]
        table = maxima[:, self.plants].reshape(len(names), -1)
        if reserves is not None:
            headings += [f"reserves:{t}" for t in periods]
            table = np.hstack([table, reserves.round(2)])
        rows = ([name, *row.tolist()] for name, row in zip(names, table.round(2), strict=True))
        file.write_text(csv_text([["scenario", *headings], *rows]))

    def batch(self, scenarios: Path, out: Path, *flags: object) -> dict[str, Table]:
        """Each of `FIGURES` by scenario."""
        arguments = ["batch", self.folder / "case.json", scenarios, "--out", out, "--quiet", *flags]
        with contextlib.redirect_stdout(io.StringIO()):
            if command(list(map(str, arguments))) != 0:
                sys.exit(f"the batch of {scenarios} failed")
        with (out / "summary.csv").open() as text:
            rows = list(csv.DictReader(text))
        return {key: np.array([float(row[key] or "inf") for row in rows]) for key in FIGURES}

    def judge(self, commitment: Path, file: str) -> dict[str, Table]:
        with tempfile.TemporaryDirectory() as out:
            return self.batch(self.folder / file, Path(out), "--commitment", commitment)


def written_inputs(
    source: str, forecasts: Path, outcomes: Path, out: Path, seen: int, unseen: int, seed: int
) -> Study:
    one_bus = ReadOptions(ignore_network=True)
    day = in_periods(build_case(read_case(source, one_bus)), slice(PERIODS))
    case = case_document(day) | {"shortfall_prices": PRICES}
    history = read_history(forecasts, outcomes, case, one_bus)
    print(*history.notes, sep="\n")
    names, fields = history_scenarios(case, history, seen + unseen, seed)
    maxima = fields["renewable_maximum"].round(2)

    study = Study(out, case, maxima[:seen], [x.row for x in history.series])
    out.mkdir(parents=True, exist_ok=True)
    write_json(out / "case.json", case)
    study.write(out / "scenarios.csv", names[:seen], maxima[:seen], None)
    study.write(out / "unseen.csv", names[seen:], maxima[seen:], None)
    return study


def tuned_reserve(
    study: Study, margins: list[float], scratch: Path, flags: list[object]
) -> tuple[Path, float]:
    """The mean forecast's result, and its margin, that is cheapest in the seen scenarios."""
    wind = study.seen[:, study.plants].sum(1)
    added = np.minimum(np.outer(margins, wind.std(0)), wind.mean(0))  # no more can be lost
    mean = np.repeat(study.seen.mean(0, keepdims=True), len(margins), axis=0)
    names = [f"margin{i}" for i in range(len(margins))]
    study.write(scratch / "margins.csv", names, mean, added + study.case.get("reserves", 0))
    study.batch(scratch / "margins.csv", scratch / "out", "--schedules", *flags)

    results = [scratch / "out" / f"{name}.json" for name in names]
    best = np.argmin([study.judge(result, "scenarios.csv")["cost"].mean() for result in results])
    return results[best], margins[best]


def stochastic_plan(study: Study, rounds: int | None) -> tuple[Path, Document]:
    began, case = time.monotonic(), build_case(study.case)
    plan = ucjax.solve_stochastic(
        case, ucjax.Scenarios(renewable_maximum=study.seen), rounds=rounds
    )
    on, seconds = np.asarray(plan.on, int).tolist(), time.monotonic() - began
    units = {name: {"on": row} for name, row in zip(case.names.thermal, on, strict=True)}
    write_json(file := study.folder / "commitment.json", {"thermal_generators": units})
    validated = study.judge(file, "scenarios.csv")["cost"].mean()
    return file, {"cost": validated, "lower_bound": float(plan.lower_bound), "seconds": seconds}


def measure(study: Study, margins: list[float], rounds: int | None) -> Document:
    """The plan in the seen scenarios, and both it and its rival by unseen day."""
    flags: list[object] = [] if rounds is None else ["--rounds", rounds]
    with tempfile.TemporaryDirectory() as scratch:
        rival, margin = tuned_reserve(study, margins, Path(scratch), flags)
        plan, figures = stochastic_plan(study, rounds)
        ours, theirs = (study.judge(x, "unseen.csv") for x in (plan, rival))
    return figures | {"margin": margin, "plan": ours, "rival": theirs}


def with_error(values: Table, sign: str = "") -> str:
    return f"{values.mean():{sign},.0f} ± {sem(values):,.0f}"


def comparison(row: Document) -> str:
    """As Markdown."""
    lines = []
    for side, name in (("plan", "the plan"), ("rival", "mean forecast and tuned reserve")):
        cost, unserved, reserve = (np.array(row[side][key]) for key in FIGURES)
        lines.append(
            f"| {name} | {with_error(cost)} | {np.median(cost):,.0f} "
            f"| {np.count_nonzero(unserved)} of {len(cost)} "
            f"| {unserved.mean():.1f} | {reserve.mean():.1f} |"
        )
    extra = np.subtract(row["plan"]["cost"], row["rival"]["cost"])
    is_tie = bool(abs(extra.mean()) < 2 * sem(extra))
    findings = sentences(
        f"In the seen scenarios the plan costs {row['cost']:,.0f}, with an own gap of "
        f"{row['cost'] / row['lower_bound'] - 1:.2%} after {row['seconds']:.0f} s, and the best "
        f"reserve is {row['margin']:g} standard deviations of the wind.",
        f"Paired by unseen day, the plan changes the cost by {with_error(extra, '+')}, or "
        f"{extra.mean() / np.mean(row['rival']['cost']):+.1%}, and is cheaper on "
        f"{(extra < 0).sum()} days." + " **That is a tie, to two standard errors.**" * is_tie,
    )
    return paragraphs(grid(HEADINGS, lines), findings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="such as pglib:rts_gmlc/2020-11-25; its first day is taken")
    parser.add_argument("forecasts", type=Path, help="RTS-GMLC's DAY_AHEAD_wind.csv")
    parser.add_argument("outcomes", type=Path, help="its REAL_TIME_wind.csv")
    parser.add_argument("--out", type=Path, required=True, help="folder for the case and scenarios")
    parser.add_argument("--inputs-only", action="store_true", help="write those, and stop")
    parser.add_argument("--seen", type=int, default=SEEN)
    parser.add_argument("--unseen", type=int, default=UNSEEN)
    parser.add_argument("--margins", type=float, nargs="+", default=MARGINS)
    parser.add_argument("--rounds", type=int, help="of every search")
    parser.add_argument("--seed", type=int, default=0, help="of the split")
    options = parser.parse_args()

    jax.config.update("jax_enable_x64", True)
    study = written_inputs(
        options.case,
        options.forecasts,
        options.outcomes,
        options.out,
        options.seen,
        options.unseen,
        options.seed,
    )
    if not options.inputs_only:
        print(f"\n{comparison(measure(study, options.margins, options.rounds))}")


if __name__ == "__main__":
    main()
