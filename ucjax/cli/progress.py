"""Progress on standard error: one line redrawn on a terminal, plain lines anywhere else."""

import math
import sys
import time
from typing import Self

from tqdm import tqdm

from ucjax.results.gaps import gap_between

LOG_SECONDS = 10  # between updates of a bar, where it cannot be redrawn


def counting(total: int, done: int, unit: str, *, quiet: bool) -> tqdm:
    interval = 0.1 if sys.stderr.isatty() else LOG_SECONDS
    return tqdm(total=total, initial=done, unit=f" {unit}", disable=quiet, mininterval=interval)


class Progress:
    def __init__(self, began: float, *, quiet: bool) -> None:
        self._began, self._quiet = began, quiet
        self._redraws = sys.stderr.isatty()
        self._last_cost = self._proof_cost = math.nan
        self._proof_shown = self._share_shown = began
        self._standing = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._redraws:
            self._write("")

    def say(self, text: str) -> None:
        self._write(f"{time.monotonic() - self._began:6.1f} s  {text}")

    def show(self, rounds: int, cost: float, bound: float, gap: float) -> None:
        """A log gets a line only when the cost changes."""
        if cost == self._last_cost and not self._redraws:
            return
        self._last_cost = cost
        if math.isfinite(cost):
            line = f"round {rounds}  cost {cost:,.2f}  bound {bound:,.2f}  gap {gap:.3%}"
        else:
            line = f"round {rounds}  no valid schedule yet"
        self._standing = f"{line}  next: "
        self.say(line)

    def show_share(self, done: int, count: int, unit: str) -> None:
        """Of a long round. A log gets a line now and then."""
        now = time.monotonic()
        if done < count and (self._redraws or now >= self._share_shown + LOG_SECONDS):
            self._share_shown = now
            self.say(f"{self._standing}{done:,} of {count:,} {unit}")

    def show_proof(self, nodes: int, cost: float, bound: float) -> None:
        """A log gets a line when the cost changes, and now and then."""
        now = time.monotonic()
        if self._redraws or cost != self._proof_cost or now >= self._proof_shown + LOG_SECONDS:
            self._proof_cost, self._proof_shown = cost, now
            figures = f"cost {cost:,.2f}  bound {bound:,.2f}  gap {gap_between(cost, bound):.3%}"
            standing = figures if math.isfinite(cost) else "no valid schedule yet"
            self.say(f"proving with HiGHS  node {nodes:,}  {standing}")

    def _write(self, line: str) -> None:
        if not self._quiet:
            sys.stderr.write(f"\r\x1b[K{line}" if self._redraws else f"{line}\n")
            sys.stderr.flush()
