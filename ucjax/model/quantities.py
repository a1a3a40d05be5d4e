"""What a scenario may vary. Free of JAX, so that a bad scenario file is refused quickly."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.model.fields import GROUP_KEYS

# The given fields of `Scenarios`, by name.
Fields = dict[str, NDArray[np.float64]]
LARGEST = 1e12  # as in a case file


class Quantity(NamedTuple):
    axes: str  # in one scenario
    expected: str
    least: float = 0
    most: float = LARGEST
    is_flag: bool = False
    padding: float = 0  # leaves an asset that only fills a shape as it is

    @property
    def group(self) -> str:
        """Of the assets in a case file; empty for the system."""
        return GROUP_KEYS.get(self.axes[0], "")

    @property
    def by_period(self) -> bool:
        return self.axes.endswith("T")

    def shape(self, assets: int, periods: int) -> tuple[int, ...]:
        """In one scenario."""
        return (assets,) * bool(self.group) + (periods,) * self.by_period

    def allows(self, values: Any) -> Any:
        """Of one number, or of each in an array. NaN is never allowed."""
        if self.is_flag:
            return (values == 0) | (values == 1)
        return (self.least <= values) & (values <= self.most)


_MW, _FACTOR = "MW from 0 to 1e12", "a factor from 0 to 1e6"
QUANTITIES = {
    "demand": Quantity("T", "MW of a size up to 1e12", least=-LARGEST),
    "reserves": Quantity("T", _MW),
    "renewable_maximum": Quantity("RT", _MW),
    "fuel_price": Quantity("N", _FACTOR, most=1e6, padding=1),
    "outage": Quantity("N", "0 or 1", is_flag=True),
    "fleet_size": Quantity("F", _FACTOR, most=1e6, padding=1),
    "fleet_availability": Quantity("FT", "a share from 0 to 1", most=1, padding=1),
}
