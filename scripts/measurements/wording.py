"""Tables, numbers and the sentences that depend on results, in Markdown."""

import math
from collections.abc import Iterable, Sequence


def grid(headings: Sequence[str], rows: Iterable[Sequence[object] | str]) -> str:
    """A row is its cells, or a line that a benchmark script has already set."""
    lines = (x if isinstance(x, str) else _line(x) for x in rows)
    return "\n".join([_line(headings), "|---" * len(headings) + "|", *lines])


def paragraphs(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))


def sentences(*texts: str) -> str:
    return "\n".join(filter(None, texts))


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def percent(share: float | None, digits: int = 3) -> str:
    return f"{share:z.{digits}%}" if share is not None and math.isfinite(share) else "none"


def money(amount: float) -> str:
    return f"{amount:,.0f}" if math.isfinite(amount) else "none"


def at_most(share: float) -> str:
    """For "within": two digits, rounded up."""
    if not 0 < share < math.inf:
        return "0%" if share <= 0 else "no known share"
    digits = min(1 - math.floor(math.log10(100 * share)), 4)
    return f"{math.ceil(round(100 * share * 10**digits, 6)) / 10**digits:.{max(digits, 0)}f}%"


def span(values: Iterable[float], form: str = ",.0f") -> str:
    ordered = sorted(values)
    least, most = format(ordered[0], form), format(ordered[-1], form)
    return least if least == most else f"{least} to {most}"


def aim(claim: str, misses: Sequence[str]) -> str:
    if misses:
        return f"**The aim of {claim} is missed:** {listed(misses)}."
    return f"The aim of {claim} is met."


def _line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"
