"""One reason why there is no schedule: a period, a rule, a size and the assets."""

import reprlib
from collections.abc import Sequence

import numpy as np

from ucjax.formats.series import Entry, Table
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.results.reasons.reach import SLACK

MOST_PER_RULE = 5  # the largest
MOST_ASSETS = 20
MOST_NAMED = 4  # in the text


def reason(
    rule: str, t: int, size: float, assets: Sequence[str], text: str, **more: object
) -> Entry:
    """`text` may hold {size}, {period}, {assets} and, if `more` names one, {budget}."""
    measure = more.pop("measure", "MW")
    names = ", ".join(reprlib.repr(name) for name in assets[:MOST_NAMED])
    names += f" and {len(assets) - MOST_NAMED} more" * (len(assets) > MOST_NAMED)
    words = {
        "size": f"{size:,.6g} {measure}",
        "period": f"period {t + 1}",
        "assets": names or "none",
        "budget": reprlib.repr(more.get("budget")),
    }
    return {
        "rule": rule,
        "period": int(t + 1),
        "size": round(float(size), 6),
        "measure": measure,
        "assets": list(assets[:MOST_ASSETS]),
        "proven": True,
        "text": text.format(**words),
        **more,
    }


def largest(sizes: Table, allowed: float = SYSTEM_TOLERANCE) -> list[int]:
    """The places of the few largest sizes over the tolerance, in order."""
    return sorted(
        t for t in np.argsort(-sizes, kind="stable")[:MOST_PER_RULE] if sizes[t] > allowed
    )


def named(names: Sequence[str], sizes: Table) -> list[str]:
    return [names[i] for i in np.argsort(-sizes, kind="stable") if sizes[i] > SLACK]
