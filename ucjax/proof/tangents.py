"""Where tangents touch the quadratic costs. They lie under the curve, so a bound stays true."""

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.formats.series import Entry, Table, period_hours
from ucjax.proof.reach import most_useful_output
from ucjax.proof.thermal import curvature_of, output_range

MOST_EVEN = 16  # tangents that are spread over a unit's span before any dispatch is known
NEAREST = 1e-5  # of the span; a tangent any nearer to another adds only rounding


class Tangents:
    """Each is a share of the span above a unit's minimum. The one at 0 is always there.

    Between two that are d apart, they miss the curve by at most `bend * (d / 2)²`.
    """

    def __init__(self, case: Entry) -> None:
        case = with_plain_costs(case)
        periods, units = int(case["time_periods"]), case["thermal_generators"].values()
        most_useful = most_useful_output(case)
        ranges = np.array([output_range(unit, periods, most_useful)[:2] for unit in units])
        self._low, self._span = ranges.reshape(-1, 2, periods).transpose(1, 0, 2)
        curvature = np.reshape([curvature_of(unit, periods) for unit in units], (-1, periods))
        self._bend = period_hours(case) * curvature * self._span**2  # [N, T]
        self.shares: list[list[list[float]]] = [[[] for _ in range(periods)] for _ in units]

    @property
    def are_needed(self) -> bool:
        return bool(self._bend.any())

    def spread(self, counts: Table | int) -> "Tangents":
        """So many for each unit and period, evenly from its minimum to its maximum."""
        for (i, t), count in np.ndenumerate(np.broadcast_to(counts, self._bend.shape)):
            self.shares[i][t] = np.linspace(0, 1, count)[1:].tolist()
        return self

    def spread_within(self, error: float) -> "Tangents":
        """Enough that none misses a period's cost by more than `error`, up to `MOST_EVEN`."""
        steps = np.ceil(np.sqrt(self._bend / (4 * max(error, np.finfo(float).tiny ** 0.5))))
        return self.spread(np.minimum(steps + 1, MOST_EVEN).astype(int))

    def add(self, power: Table, least_error: float) -> int:
        """At the outputs [N, T] whose cost is missed by more than that. Returns how many."""
        shares = ((power - self._low) / np.where(self._span > 0, self._span, 1)).clip(0, 1)
        added = 0
        for i, t in np.argwhere(self._bend * shares > 0):
            known, share = self.shares[i][t], float(shares[i, t])
            distance = min(abs(share - x) for x in (0, *known))
            if distance > NEAREST and self._bend[i, t] * distance**2 > least_error:
                known.append(share)
                added += 1
        return added

    def worst_error(self) -> float:
        """By how much the cost of any schedule may be understated."""
        return float(
            sum(
                bend * np.diff(sorted({0, 1, *self.shares[i][t]})).max() ** 2 / 4
                for (i, t), bend in np.ndenumerate(self._bend)
            )
        )
