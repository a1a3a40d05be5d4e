"""What a batch returns. B counts the scenarios."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from ucjax.model.status import Status
from ucjax.model.tolerances import SOLVER_TOLERANCE
from ucjax.results.tally import Digest, Tally


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Outcomes:
    """NumPy arrays with a row per scenario. See `Solution` and `Redispatch` for their meaning."""

    status: NDArray[Any]  # [B] a `Status`; at a given commitment FEASIBLE, SHORTFALL or NO_SCHEDULE
    cost: NDArray[Any]  # [B]
    lower_bound: NDArray[Any]  # [B] NaN at a given commitment
    gap: NDArray[Any]  # [B] likewise
    unserved: NDArray[Any]  # [B, T] MW; 0 unless the case prices it or the commitment is given
    surplus: NDArray[Any]  # [B, T] likewise
    reserve_shortfall: NDArray[Any]  # [B, T] likewise
    on: NDArray[Any]  # [B, N, T]
    power: NDArray[Any]  # [B, N, T]
    renewable_power: NDArray[Any]  # [B, R, T]
    charge: NDArray[Any]  # [B, F, T]
    discharge: NDArray[Any]  # [B, F, T]
    energy: NDArray[Any]  # [B, F, T]
    period_hours: NDArray[Any] | float = 1.0  # [B]

    def digest(self) -> Digest:
        has_schedule = np.isfinite(self.cost)
        on = self.on[has_schedule]

        def energy(power: NDArray[Any]) -> NDArray[Any]:
            total = np.where(power > SOLVER_TOLERANCE, power, 0).sum(1)
            return np.where(has_schedule, self.period_hours * total, np.nan)

        figures = {
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "unserved_energy": energy(self.unserved),
            "surplus_energy": energy(self.surplus),
            "reserve_shortfall": energy(self.reserve_shortfall),
        }
        return {
            "status": [Status(code).name.lower() for code in self.status],
            **{
                k: [x if math.isfinite(x) else None for x in v.tolist()] for k, v in figures.items()
            },
            "periods_on": on.sum((0, 2)).tolist(),
            "scenarios_on": on.any(2).sum(0).tolist(),
        }

    def summary(self) -> dict[str, Any]:
        """Counts, the spread of cost and of shortfalls, and how often each unit runs."""
        tally = Tally(*self.on.shape[1:])
        tally.add(self.digest())
        return tally.statistics() | tally.unit_shares()
