"""How a race is told: ucjax runs first, and the peer then runs until it is as cheap, or stopped."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from measurements.table import Figures, Results
from measurements.wording import aim, grid, listed, paragraphs, sentences


class Lead(NamedTuple):
    ratio: float  # of the peer's time to ours
    is_open: bool  # the peer was stopped, so the true ratio is higher

    def __str__(self) -> str:
        return f"{'more than ' * self.is_open}{self.ratio:.1f}".removesuffix(".0")


def lead_of(row: Figures) -> Lead:
    return Lead(row["peer"]["seconds"] / row["seconds"], not row["peer"]["has_reached"])


def span_of(leads: Sequence[Lead]) -> str:
    least, most = str(min(leads)), str(max(leads))
    is_one = least == most or all(lead.is_open for lead in leads)
    return least if is_one else f"{least} to {most}"


def verdict(leads: Mapping[str, Lead], claim: str, aims: Mapping[str, float]) -> str:
    """A peer that is stopped at the aim may end a moment early."""
    misses = [
        f"{name} has {lead}"
        for name, lead in leads.items()
        if lead.ratio < aims[name] * (0.995 if lead.is_open else 1)
    ]
    lost = [name for name, lead in leads.items() if lead.ratio < 1 and not lead.is_open]
    return sentences(aim(claim, misses), f"**The peer is quicker** on {listed(lost)}." * bool(lost))


def race_table(results: Results, claim: str, aims: Mapping[str, float]) -> str:
    def cells(name: str, row: Figures) -> list[str]:
        peer, lead = row["peer"], lead_of(row)
        return [
            name,
            f"{row['seconds']:.1f}",
            f"{'more than ' * lead.is_open}{peer['seconds']:.0f}",
            str(lead),
            f"{peer['cost'] / row['cost'] - 1:+z.3%}" if peer["cost"] < math.inf else "none",
            f"{peer['built']:.0f}",
        ]

    headings = ("Case", "ucjax, s", "Peer, s", "Ratio", "Its best cost", "Building its MILP, s")
    return paragraphs(
        grid(headings, (cells(*item) for item in results.items())),
        verdict({name: lead_of(row) for name, row in results.items()}, claim, aims),
    )
