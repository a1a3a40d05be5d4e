"""Many concave piecewise-linear functions at once, one per row."""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Table


class Concave(NamedTuple):
    """`offset + slope * x - sum(drops * max(x - knots, 0))`, for x from `low` to `high`."""

    offset: Table  # [rows]
    slope: Table  # [rows]
    knots: Table  # [rows, K]
    drops: Table  # [rows, K] at least 0
    low: Table  # [rows]
    high: Table  # [rows]

    def plus(self, offset: Table, slope: Table, knots: Table, drops: Table) -> "Concave":
        joined = np.hstack([self.knots, knots]), np.hstack([self.drops, drops])
        return Concave(self.offset + offset, self.slope + slope, *joined, self.low, self.high)

    def tidied(self) -> "Concave":
        """With rising knots, all inside the range. The last is at `high`, and drops nothing."""
        low, high = self.low[:, None], self.high[:, None]
        passed = np.where(self.knots <= low, self.drops, 0)
        counts = (low < self.knots) & (self.knots < high) & (self.drops > 0)
        order = np.argsort(np.where(counts, self.knots, np.inf))[:, : counts.sum(1).max(initial=0)]
        knots, drops = (
            np.hstack([np.take_along_axis(np.where(counts, x, filler), order, 1), filler])
            for x, filler in ((self.knots, high), (self.drops, 0 * high))
        )
        offset, slope = self.offset + (passed * self.knots).sum(1), self.slope - passed.sum(1)
        return Concave(offset, slope, knots, drops, self.low, self.high)

    def peak(self) -> tuple[Table, Table]:
        """Where a tidied function is highest, and its value there."""
        rises = self.slope[:, None] > self.drops.cumsum(1)
        at = np.where(rises, self.high[:, None], self.knots).min(1)
        at = np.where(self.slope > 0, at, self.low)
        return at, self._value(at)

    def best_within(self, up: Table, down: Table) -> "Concave":
        """At y, the highest value among the x from which y is at most so far up or down."""
        f = self.tidied()
        at, top = f.peak()
        after = f.slope[:, None] - f.drops.cumsum(1)
        before = after + f.drops
        # The two flanks move apart, and a plateau opens between them.
        left, right = np.where(after > 0, f.drops, 0), np.where(before <= 0, f.drops, 0)
        slope = np.maximum(f.slope, 0)
        edges = np.stack([slope - left.sum(1), np.maximum(-after[:, -1], 0) - right.sum(1)], 1)
        knots = f.knots + np.where(after > 0, -down[:, None], up[:, None])
        moved = Concave(0 * top, slope, knots, left + right, f.low - down, f.high + up)
        moved = moved.plus(0 * top, 0 * top, np.stack([at - down, at + up], 1), edges.clip(0))
        return moved._replace(offset=top - moved._value(at))

    def convolved(self, step: "Concave") -> "Concave":
        """At y, the most of `self(x) + step(y - x)`: the segments of both, steepest first."""
        parts = self.tidied(), step.tidied()
        widths = np.hstack([np.diff(f.knots, prepend=f.low[:, None]) for f in parts])
        slopes = np.hstack([f.slope[:, None] - f.drops.cumsum(1) + f.drops for f in parts])
        order = np.argsort(-slopes)
        widths, slopes = (np.take_along_axis(x, order, 1) for x in (widths, slopes))
        low, at_low = self.low + step.low, self._value(self.low) + step._value(step.low)
        knots, first = low[:, None] + widths.cumsum(1)[:, :-1], slopes[:, 0]
        high = self.high + step.high
        return Concave(at_low - first * low, first, knots, -np.diff(slopes), low, high)

    def _value(self, x: Table) -> Table:
        lost = (self.drops * (x[:, None] - self.knots).clip(0)).sum(1)
        value: Table = self.offset + self.slope * x - lost
        return value
