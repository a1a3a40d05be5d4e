"""Time an earlier release and this code in turn, and compare their costs.

Each side runs in processes of its own. The earlier one is taken from git, by its commit.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from timed_command import timed_process

from ucjax.data import BUILT_IN

ROOT = Path(__file__).parents[1]
SIDES = ("before", "now")
SMALL = [f"kazarlis{n}" for n in (10, 20, 40, 60, 80, 100, "10_fleets", "40_fleets")]
DAYS = {
    "rts_gmlc": "2020-02-09 2020-03-05 2020-04-03 2020-05-05",
    "ca": "2014-09-01_reserves_0 2014-09-01_reserves_1 2014-09-01_reserves_5 2014-12-01_reserves_0",
    "ferc": "2015-01-01_hw 2015-02-01_hw 2015-02-01_lw 2015-03-01_hw",
}
LIBRARY_CALL = """
import jax, ucjax
jax.config.update("jax_enable_x64", True)
print(ucjax.solve(ucjax.load("kazarlis10")).cost)
"""
# Solves a case once for each line that it reads, which is a seed.
LIBRARY_LOOP = """
import sys, time, jax, ucjax
jax.config.update("jax_enable_x64", True)
case = ucjax.load(sys.argv[1])
for seed in sys.stdin:
    began = time.perf_counter()
    cost = float(ucjax.solve(case, seed=int(seed)).cost)
    print(time.perf_counter() - began, cost, flush=True)
"""


class Bench:
    def __init__(self, folder: Path, commit: str) -> None:
        self.folder, self._caches = folder, 0
        self._sources = {"before": folder / "before", "now": ROOT}
        self._sources["before"].mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "ucjax", "scripts"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=self._sources["before"], check=True)
        for source in self._sources.values():
            subprocess.run([sys.executable, "-m", "compileall", "-q", source / "ucjax"], check=True)

    def empty_caches(self) -> None:
        self._caches += 1

    def environment(self, side: str) -> dict[str, str]:
        cache = self.folder / f"cache-{side}-{self._caches}"
        path = os.pathsep.join(str(self._sources[side] / x) for x in ("", "scripts"))
        return {"PYTHONPATH": path, "UCJAX_CACHE_DIR": str(cache)}

    def python(self, side: str, *arguments: object) -> tuple[float, list[str]]:
        """-P keeps the working folder off the path."""
        command = [sys.executable, "-P", *arguments]
        usage, status, lines = timed_process(command, limit=None, **self.environment(side))
        if status not in (0, 3):
            raise SystemExit("\n".join(lines))
        return usage.seconds, lines

    def solve(self, side: str, case: object, *flags: object) -> tuple[float, list[str]]:
        """The search alone. Releases before 0.5 have no proof, and refuse the flag."""
        alone = ["--no-prove"] * (self._sources[side] / "ucjax" / "proof").is_dir()
        return self.python(side, "-m", "ucjax", "solve", case, *alone, *flags)

    def solve_warm(self, side: str, case: object, *flags: object) -> tuple[float, float]:
        """The seconds and the cost. A run that had to compile is repeated."""
        result = self.folder / "result.json"
        seconds, lines = self.solve(side, case, *flags, "--out", result)
        if any("compiling" in line for line in lines):
            seconds, _ = self.solve(side, case, *flags, "--out", result)
        return seconds, json.loads(result.read_text())["cost"]

    def in_turn(self, *cases: object) -> list[float]:
        """Each side's seconds for all the cases."""
        runs = [[self.solve(side, case)[0] for side in SIDES] for case in cases]
        return [sum(seconds) for seconds in zip(*runs, strict=True)]


def timing_row(name: str, runs: list[list[float]]) -> str:
    before, now = (statistics.median(seconds) for seconds in zip(*runs, strict=True))
    return f"| {name} | {before:.2f} | {now:.2f} | {now / before:.2f} |"


def waiting(bench: Bench, repeats: int) -> Iterator[str]:
    yield "| Whole process | Before, s | Now, s | Ratio |\n|---|---|---|---|"
    cold = []
    for _ in range(repeats):
        bench.empty_caches()
        cold.append(bench.in_turn("kazarlis10"))
    yield timing_row("kazarlis10, empty cache", cold)
    yield timing_row("kazarlis10, warm", [bench.in_turn("kazarlis10") for _ in range(repeats)])

    case = BUILT_IN["kazarlis10"].make()
    units, compiles = case["thermal_generators"], False
    variants = {"more": units | {"G11": units["G10"]}, "fewer": dict(list(units.items())[:-1])}
    for name, variant in variants.items():
        path, demand = bench.folder / f"{name}.json", [0.9 * x for x in case["demand"]]
        path.write_text(json.dumps(case | {"thermal_generators": variant, "demand": demand}))
        (before, _), (now, lines) = (bench.solve(side, path) for side in SIDES)
        compiles |= any("compiling" in line for line in lines)
        yield timing_row(f"one unit {name}", [[before, now]])

    bench.python("now", "-c", LIBRARY_CALL)
    programs = ("import jax", LIBRARY_CALL)
    library = [[bench.python("now", "-c", x)[0] for x in programs] for _ in range(repeats)]
    yield timing_row("importing JAX; and the library on a known shape", library)
    yield f"One unit more or fewer {'compiles' if compiles else 'compiles nothing'}."


def edge_cases(bench: Bench) -> Iterator[str]:
    cases = sorted((ROOT / "tests" / "cases").glob("*.json"))
    yield timing_row(f"{len(cases)} edge cases, from an empty cache", [bench.in_turn(*cases)])
    yield timing_row("the same, warm", [bench.in_turn(*cases)])


def quality_row(name: str, runs: list[list[tuple[float, float]]]) -> str:
    """`runs` hold the seconds and the cost of each side, for each seed."""
    seconds, costs = ([[run[side][k] for run in runs] for side in (0, 1)] for k in (0, 1))
    before, now = map(statistics.mean, costs)
    spread = max(max(side) - min(side) for side in costs) / before
    times = " | ".join(f"{statistics.mean(side):.3g}" for side in seconds)
    return f"| {name} | {before:,.0f} | {now / before - 1:+.4%} | {spread:.4%} | {times} |"


QUALITY_HEADING = (
    "| Case | Cost before | Change | Spread | Before, s | Now, s |\n" + "|---" * 6 + "|"
)


def small_systems(bench: Bench, seeds: int, names: list[str]) -> Iterator[str]:
    """From the library, once it has compiled."""
    yield QUALITY_HEADING
    for name in names or SMALL:
        options: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "text": True,
        }
        command = [sys.executable, "-P", "-c", LIBRARY_LOOP, name]
        before, now = (
            subprocess.Popen(command, env=os.environ | bench.environment(side), **options)
            for side in SIDES
        )
        with before, now:
            runs = [[_ask(side, seed) for side in (before, now)] for seed in (0, *range(seeds))]
        yield quality_row(name, runs[1:])


def _ask(process: subprocess.Popen[str], seed: int) -> tuple[float, float]:
    assert process.stdin is not None
    assert process.stdout is not None
    print(seed, file=process.stdin, flush=True)
    seconds, cost = map(float, process.stdout.readline().split())
    return seconds, cost


def real_days(bench: Bench, seeds: int, families: list[str]) -> Iterator[str]:
    """Whole commands, with a warm cache."""
    yield QUALITY_HEADING
    for family in families or DAYS:
        for day in DAYS[family].split():
            name = f"pglib:{family}/{day}"
            runs = [[bench.solve_warm(x, name, "--seed", i) for x in SIDES] for i in range(seeds)]
            yield quality_row(f"{family}/{day}", runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="of the earlier release")
    parser.add_argument("what", choices=("waiting", "edge", "small", "real"))
    parser.add_argument("names", nargs="*", help="of small systems, or of families (default: all)")
    parser.add_argument("--repeats", type=int, default=5, help="runs, or seeds")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), flags.commit)
        tables = {
            "waiting": waiting(bench, flags.repeats),
            "edge": edge_cases(bench),
            "small": small_systems(bench, flags.repeats, flags.names),
            "real": real_days(bench, flags.repeats, flags.names),
        }
        for line in tables[flags.what]:
            print(line, flush=True)


if __name__ == "__main__":
    main()
