"""Races against Egret on HiGHS, from an empty cache."""

import sys
from collections.abc import Collection
from functools import partial
from pathlib import Path

import benchmark_peer
from benchmark_peer import CASES, PATIENCE

from measurements.races import Lead, span_of, verdict
from measurements.table import Figures, Results, Row, Table
from measurements.tables.pglib import family_of
from measurements.wording import grid, listed, paragraphs, sentences

COLD_SECONDS, WARM_SECONDS = 18, 8  # of ucjax, for the estimates
# A day of each family comes first, so that a run that is cut short has them all.
DAYS = [[name for name in CASES if family_of(name) == family] for family in PATIENCE]
INTERLEAVED = [name for turn in zip(*DAYS, strict=True) for name in turn]


def has_each_family(names: Collection[str]) -> bool:
    return set(map(family_of, names)) == set(PATIENCE)


def _lead(row: Figures) -> Lead:
    peer = row["peer"]
    return Lead((peer["reached"] or peer["limit"]) / row["ucjax"]["seconds"], not peer["reached"])


def _is_cheaper(row: Figures) -> bool:
    """Whether the peer ended under our cost."""
    return any(benchmark_peer.SAME_COST * x < row["cost"] for _, x in row["peer"]["schedules"])


def _is_first(row: Figures) -> bool:
    """Whether the peer had some valid schedule before we had."""
    ours, peer = row["ucjax"], row["peer"]["schedules"]
    return bool(peer) and peer[0][0] < min([ours["seconds"], *(x for x, _ in ours["schedules"])])


def races(results: Results) -> str:
    rows = {name.removeprefix("pglib:"): results[name] for name in CASES if name in results}
    first, cheaper = (
        listed([name for name, row in rows.items() if test(row)])
        for test in (_is_first, _is_cheaper)
    )
    claim = listed([f"{times} times on `{family}`" for family, times in PATIENCE.items()])
    aims = {name: PATIENCE[family_of(name)] for name in rows}
    return paragraphs(
        grid(benchmark_peer.HEADINGS, (benchmark_peer.line(*item) for item in rows.items())),
        sentences(
            verdict({name: _lead(row) for name, row in rows.items()}, claim, aims),
            f"**The peer has a first valid schedule sooner** on {first}." * bool(first),
            f"**The peer ends cheaper** on {cheaper}." * bool(cheaper),
        ),
    )


def headline(results: Results) -> str:
    leads = []
    for family in reversed(PATIENCE):
        if days := [_lead(row) for name, row in results.items() if family_of(name) == family]:
            count = f"{len(days)} `{family}` day{'s' * (len(days) > 1)}"
            leads.append(f"{span_of(days)} times as long on {count}")
    memory = max(x["ucjax"]["megabytes"] / x["peer"]["megabytes"] for x in results.values())
    cheaper = sum(map(_is_cheaper, results.values()))
    return (
        f"From file to result, with our cache empty, Egret on HiGHS needs {listed(leads)} to reach "
        f"our cost. ucjax takes at most {memory:.0%} of its memory."
        + f" That peer ended a little cheaper on {cheaper} of those days."
        * bool(cheaper)
    )


def draw(results: Results, folder: Path) -> None:
    benchmark_peer.plot(results, folder / "cost_against_time.png")


def _row(name: str) -> Row:
    seconds = COLD_SECONDS * (1 + PATIENCE[family_of(name)]) + WARM_SECONDS
    return Row(partial(benchmark_peer.measure, name, sys.executable, 1, []), seconds)


TABLE = Table(
    "egret",
    {name: _row(name) for name in INTERLEAVED},
    {"egret": races, "egret_headline": headline},
    suffices=has_each_family,
    draw=draw,
)
