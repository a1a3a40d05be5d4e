"""Gradients of `redispatch` against finite differences, and the time that they take."""

from functools import partial

from measurements.solves import in_float64
from measurements.table import Figures, Results, Row, Table
from measurements.wording import grid, listed, paragraphs, sentences

FAMILIES = {"one_bus": "one bus", "network": "a network"}
SHARE = 0.33  # of the fields, that a case checks


def check(family: str, cases: int) -> Figures:
    import benchmark_gradients

    in_float64()
    return benchmark_gradients.check(family, cases, SHARE, ["float64", "float32"])


def timing() -> Figures:
    import benchmark_gradients

    in_float64()
    return benchmark_gradients.timing(
        benchmark_gradients.TIMED_CASE, benchmark_gradients.TIMED_RUNS
    )


def _missed_in_float64(row: Figures) -> int:
    return len({seed for x in row["types"]["float64"].values() for seed in x["misses"]})


def _in_float64(row: Figures, cause: str) -> int:
    return sum(x[cause] for x in row["types"]["float64"].values())


def misses(results: Results) -> str:
    families = {label: results[name] for name, label in FAMILIES.items() if name in results}
    lines = (
        [
            f"{dtype}, on {label}",
            row["counts"][dtype],
            *(
                f"{len(kinds[x]['misses'])} of {kinds[x]['entries']:,}" if x in kinds else ""
                for x in ("cost", "output", "prices")
            ),
        ]
        for label, row in families.items()
        for dtype, kinds in row["types"].items()
    )
    missed, tied, noisy, cases, disputed = (
        sum(map(count, families.values()))
        for count in (
            _missed_in_float64,
            partial(_in_float64, cause="at_ties"),
            partial(_in_float64, cause="in_noise"),
            lambda row: row["counts"]["float64"],
            lambda row: row["counts"]["types disagree on that"],
        )
    )
    times = listed(
        [f"{both / one:.2f} for {x}" for x, (one, both) in results.get("time", {}).items()]
    )
    return paragraphs(
        grid(("Entries that miss", "Cases", "Cost", "Outputs", "Prices"), lines),
        sentences(
            f"In float64, {missed} of the {cases} cases have a miss.",
            f"Of those misses, {tied} are in an entry that breaks a tie, and {noisy} are slopes of "
            "the cost that agree with the longer step." * bool(missed),
            f"In {disputed} the two types disagree on whether the commitment is possible."
            * bool(disputed),
            f"The gradient multiplies the time of a `redispatch` by {times}." * bool(times),
        ),
    )


TABLE = Table(
    "gradients",
    {
        "one_bus": Row(partial(check, "one_bus", 180), 360),
        "network": Row(partial(check, "network", 20), 200),
        "time": Row(timing, 70),
    },
    {"gradients": misses},
    is_side_by_side=True,
)
