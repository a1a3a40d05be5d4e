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
    """`text` may hold {size}, {period}, {assets} and any key of `more` that holds names."""
    measure = more.pop("measure", "MW")
    words = {
        "size": f"{size:,.6g} {measure}",
        "period": f"period {t + 1}",
        "assets": _listed(assets),
        **{key: _listed(x) if isinstance(x, list) else reprlib.repr(x) for key, x in more.items()},
    }
    return {
        "rule": rule,
        "period": int(t + 1),
        "size": round(float(size), 6),
        "measure": measure,
        "assets": list(assets[:MOST_ASSETS]),
        "proven": True,
        "text": text.format(**words),
        **{key: x[:MOST_ASSETS] if isinstance(x, list) else x for key, x in more.items()},
    }


def _listed(names: Sequence[str]) -> str:
    text = ", ".join(reprlib.repr(name) for name in names[:MOST_NAMED])
    return text + f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED) or "none"


def largest(sizes: Table, allowed: float = SYSTEM_TOLERANCE) -> list[int]:
    """The places of the few largest sizes over the tolerance, in order."""
    return sorted(
        t for t in np.argsort(-sizes, kind="stable")[:MOST_PER_RULE] if sizes[t] > allowed
    )


def with_the_rest(found: Entry, sizes: Table, allowed: float = SYSTEM_TOLERANCE) -> Entry:
    """The last reason of the `largest` of `sizes` [T] also gives the periods that got none."""
    listed = largest(sizes, allowed)
    rest = np.setdiff1d(np.flatnonzero(sizes > allowed), listed) + 1
    if not len(rest) or found["period"] != listed[-1] + 1:
        return found
    more = f"The same rule fails in {len(rest):,} more period{'s' * (len(rest) > 1)}."
    return found | {"text": f"{found['text']} {more}", "other_periods": rest.tolist()}


def named(names: Sequence[str], sizes: Table) -> list[str]:
    return [names[i] for i in np.argsort(-sizes, kind="stable") if sizes[i] > SLACK]
