"""A batch of scenarios of the ten-unit system, beside HiGHS."""

from functools import partial

from benchmark_batch import PEER_GAP, beside_highs

from measurements.table import Figures, Results, Row, Table
from measurements.wording import aim, at_most, grid, paragraphs, percent, sentences, span

COUNT, PEER_COUNT = 1024, 32
AIM = 60  # times HiGHS's throughput


def _ratio(row: Figures) -> float:
    return float(row["peer_seconds"] / row["seconds"])


def _median_run(results: Results) -> Figures:
    return sorted(results.values(), key=_ratio)[(len(results) - 1) // 2]


def throughput(results: Results) -> str:
    row, ratios = _median_run(results), span(map(_ratio, results.values()), ".1f")
    lines = [
        ["Status", row["statuses"]],
        ["ucjax", f"{row['seconds']:.1f} s, {row['megabytes']:,.0f} MB"],
        ["HiGHS", f"{row['peer_seconds']:.0f} s, {_ratio(row):.1f} times as long"],
        [
            f"Cost above HiGHS's bound, on the first {PEER_COUNT}",
            f"mean {percent(row['mean_excess'])}, worst {percent(row['worst_excess'])}",
        ],
    ]
    return paragraphs(
        grid((f"{COUNT:,} scenarios", ""), lines),
        sentences(
            f"That is the median of {len(results)} runs, whose ratios are {ratios}.",
            aim(f"{AIM} times", [f"it has {_ratio(row):.1f}"] * (_ratio(row) < AIM)),
            f"**HiGHS wins on the worst scenario**, which it holds to {PEER_GAP:.2%}."
            * (row["worst_excess"] > PEER_GAP),
        ),
    )


def headline(results: Results) -> str:
    row = _median_run(results)
    return (
        f"{COUNT:,} scenarios of the ten-unit system take {row['seconds']:.0f} s from an empty "
        f"cache, which is {_ratio(row):.0f} times the throughput of HiGHS. Those that were "
        f"compared are within {at_most(row['mean_excess'])} of the optimum on average."
    )


TABLE = Table(
    "batch",
    {f"run {run}": Row(partial(beside_highs, COUNT, PEER_COUNT), 60) for run in (1, 2, 3)},
    {"batch": throughput, "batch_headline": headline},
)
