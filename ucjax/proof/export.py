"""Write the MILP of a case as an MPS or LP file, in the case's own units."""

import collections
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ucjax.formats.output_file import write_bytes, writing
from ucjax.formats.series import Entry
from ucjax.model.errors import InputError
from ucjax.proof.expressible import check_expressible
from ucjax.proof.formulation import Milp
from ucjax.proof.highs import loaded
from ucjax.proof.monitoring import outage_limits
from ucjax.proof.sparse import Name
from ucjax.proof.tangents import Tangents

TANGENTS = 32  # to each quadratic cost; they miss it by 1/3,844 of its bend at most
LONGEST_LABEL = 40
MOST_OUTAGE_LIMITS = 1_000_000  # a file must hold them all


def write_milp(path: Path, case: Entry) -> list[str]:
    """The ending of `path` is the format. Returns lines that describe the file."""
    check_expressible(case)
    if (limits := outage_limits(case)) > MOST_OUTAGE_LIMITS:
        raise InputError(
            f"{path}: the case's contingencies make about {limits:,} limits on flows, and a file "
            f"may have {MOST_OUTAGE_LIMITS:,}; list fewer, or pass --contingencies none"
        )
    tangents = Tangents(case).spread(TANGENTS)
    model = Milp(case, tangents).model
    arrays = model.arrays()
    highs = loaded(arrays, {})
    lp = highs.getLp()
    labels = _labels(label for _, label, _ in model.column_names + model.row_names)
    lp.col_names_, lp.row_names_ = (
        _names(x, labels) for x in (model.column_names, model.row_names)
    )
    lp.model_name_ = "ucjax"
    highs.passModel(lp)
    with writing(path), tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder) / f"model{path.suffix.lower()}"
        if highs.writeModel(str(scratch)).name == "kError":
            raise InputError(f"{path}: cannot be written: HiGHS failed to write {scratch}")
        write_bytes(path, scratch.read_bytes())

    lines = [
        f"wrote {path}: {len(arrays.cost):,} columns, {arrays.is_whole.sum():,} of them binary, "
        f"and {len(arrays.row_lower):,} rows"
    ]
    if tangents.are_needed:
        lines.append(
            f"note: each quadratic cost is replaced by {TANGENTS} tangents, so the optimum is a "
            f"lower bound, at most {tangents.worst_error():,.3g} under the true one"
        )
    return lines


def _labels(given: Iterable[str]) -> dict[str, str]:
    """Each in letters, digits and underscores, which every solver reads, and unlike the others."""
    plain = {x: re.sub("[^A-Za-z0-9_]", "_", x)[:LONGEST_LABEL] for x in dict.fromkeys(given)}
    taken = {label for original, label in plain.items() if label == original}
    for original, label in plain.items():
        if label != original:
            number = 1
            while plain[original] in taken:
                number += 1
                plain[original] = f"{label}_{number}"
            taken.add(plain[original])
    return plain


def _names(names: list[Name], labels: dict[str, str]) -> list[str]:
    """Such as `on_G1_24`. Of rows that share a name, the later have a number after their kind."""
    seen, spelled = collections.Counter[Name](), []
    for name in names:
        (kind, label, period), seen[name] = name, seen[name] + 1
        kind += f"x{seen[name]}" * (seen[name] > 1)
        parts = (kind, labels[label], "" if period is None else str(period + 1))
        spelled.append("_".join(filter(None, parts)))
    return spelled
