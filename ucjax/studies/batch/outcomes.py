"""What a batch returns."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ucjax.model.case import Names
from ucjax.model.outline import outline
from ucjax.model.probabilities import checked_probabilities
from ucjax.model.scenarios import Scenarios
from ucjax.model.solution import (
    BudgetUse,
    DispatchPrices,
    Multipliers,
    NetworkPrices,
    ProductPrices,
    Schedule,
    SystemPrices,
)
from ucjax.model.status import Status
from ucjax.model.tolerances import SOLVER_TOLERANCE
from ucjax.results.tally import PERIODS_ON_IN_EACH, Digest, Tally
from ucjax.studies.batch.training_set import columns_of, frames_of, save_columns


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Outcomes(Schedule[NDArray[Any]]):
    """NumPy arrays with a first axis for the scenarios. See `Solution` and `Redispatch`."""

    status: NDArray[Any]  # at a given commitment: FEASIBLE, SHORTFALL or NO_SCHEDULE
    cost: NDArray[Any]
    lower_bound: NDArray[Any]  # NaN at a given commitment
    gap: NDArray[Any]  # likewise
    period_hours: NDArray[Any] | float = 1.0
    prices: SystemPrices | DispatchPrices | None = None  # the second at a given commitment
    # None at a given commitment; and the last three, in a case without that feature.
    multipliers: Multipliers | None = None
    budgets: BudgetUse | None = None
    network: NetworkPrices | None = None
    reserve_products: ProductPrices | None = None
    scenarios: Scenarios | None = None  # what was asked
    names: Names = dataclasses.field(default=Names(), metadata={"static": True})  # of the case

    def __repr__(self) -> str:
        return outline(self, "status", "cost")

    def frames(self) -> dict[str, Any]:
        """Tidy pandas frames of the scenarios and their answers. Needs the `pandas` extra."""
        return frames_of(list(columns_of(self)), self.names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Every array, in a file that ends in .npz or, with the `parquet` extra, in .parquet."""
        save_columns(Path(path), list(columns_of(self)), self.names)

    def digest(self) -> Digest:
        has_schedule = np.isfinite(self.cost)
        on = self.on[has_schedule]

        def energy(power: NDArray[Any]) -> NDArray[Any]:
            total = np.where(power > SOLVER_TOLERANCE, power, 0).reshape(len(power), -1).sum(1)
            return np.where(has_schedule, self.period_hours * total, np.nan)

        of_products = 0 if self.product_shortfall is None else energy(self.product_shortfall)
        figures = {
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "unserved_energy": energy(self.unserved),
            "surplus_energy": energy(self.surplus),
            "reserve_shortfall": energy(self.reserve_shortfall) + of_products,
        }
        return {
            "status": [Status(code).name.lower() for code in self.status],
            **{
                k: [x if math.isfinite(x) else None for x in v.tolist()] for k, v in figures.items()
            },
            "periods_on": on.sum((0, 2)).tolist(),
            "scenarios_on": on.any(2).sum(0).tolist(),
            PERIODS_ON_IN_EACH: on.sum(2).tolist(),
        }

    def summary(self, probabilities: ArrayLike | None = None) -> dict[str, Any]:
        """Counts, the spread of cost and of shortfalls, and how often each unit runs."""
        _, units, periods = self.on.shape
        tally = Tally(units, periods, checked_probabilities(probabilities, len(self.cost)))
        tally.add(self.digest())
        return tally.statistics() | tally.unit_shares()
