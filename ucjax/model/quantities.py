"""What a scenario may vary. Free of JAX, so that a bad scenario file is refused quickly."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The given fields of `Scenarios`, by name.
Fields = dict[str, NDArray[np.float64]]
LARGEST = 1e12  # as in a case file


class Quantity(NamedTuple):
    group: str  # of the assets in a case file; empty for the system
    by_period: bool
    expected: str
    least: float = 0
    most: float = LARGEST
    is_flag: bool = False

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
    "demand": Quantity("", True, "MW of a size up to 1e12", least=-LARGEST),
    "reserves": Quantity("", True, _MW),
    "renewable_maximum": Quantity("renewable_generators", True, _MW),
    "fuel_price": Quantity("thermal_generators", False, _FACTOR, most=1e6),
    "outage": Quantity("thermal_generators", False, "0 or 1", is_flag=True),
    "fleet_size": Quantity("ev_fleets", False, _FACTOR, most=1e6),
    "fleet_availability": Quantity("ev_fleets", True, "a share from 0 to 1", most=1),
}
