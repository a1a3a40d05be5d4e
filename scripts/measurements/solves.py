"""One whole `ucjax solve` as a row, which tables of several topics share."""

import math
import os
import tempfile
from pathlib import Path

import benchmark

from measurements.table import Figures
from measurements.wording import percent

HEADINGS = ("Cost", "Own gap", "Above best known", "Seconds", "Peak MB")


def shared_cache() -> str:
    return os.environ["UCJAX_CACHE_DIR"]


def solved(case: str | Path, *flags: str, cache: str = "") -> Figures:
    """The search alone, validated. Without a valid schedule its cost and its gap are infinite."""
    with tempfile.TemporaryDirectory() as folder:
        row = benchmark.measure(str(case), "hybrid", Path(folder), list(flags), cache)
    del row["format_version"]
    return row if row["valid"] else row | {"cost": math.inf, "gap": math.inf}


def cells(row: Figures, best_cost: float | None, digits: int = 3) -> list[str]:
    """Under `HEADINGS`."""
    return [
        f"{row['cost']:,.2f}" if row["cost"] < math.inf else "no valid schedule",
        percent(row["gap"], digits),
        percent(row["cost"] / best_cost - 1, digits) if best_cost else "none known",
        f"{row['seconds']:.1f}",
        f"{row['megabytes']:,.0f}",
    ]


def in_float64() -> None:
    """For a row that calls the library, as the commands do for themselves."""
    import jax

    jax.config.update("jax_enable_x64", True)
