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
    padding: float = 0  # leaves an asset as it is, such as one that only fills a shape
    is_period: bool = False  # a whole number, up to that of the case's last period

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

    def for_horizon(self, periods: int) -> "Quantity":
        """With the limit that so many periods set."""
        if not self.is_period:
            return self
        expected = f"a whole period from 1 to {periods}, or 0 for none"
        return self._replace(most=periods, expected=expected)

    def allows(self, values: Any) -> Any:
        """Of one number, or of each in an array. NaN is never allowed."""
        if self.is_flag:
            return (values == 0) | (values == 1)
        is_within = (self.least <= values) & (values <= self.most)
        return is_within & (values == np.floor(values)) if self.is_period else is_within


_DEMAND = "MW of a size up to 1e12"
_MW, _MWH, _FACTOR = "MW from 0 to 1e12", "MWh from 0 to 1e12", "a factor from 0 to 1e6"
QUANTITIES = {
    "demand": Quantity("T", _DEMAND, least=-LARGEST),
    "reserves": Quantity("T", _MW),
    "renewable_maximum": Quantity("RT", _MW),
    "fuel_price": Quantity("N", _FACTOR, most=1e6, padding=1),
    "outage": Quantity("N", "0 or 1", is_flag=True),
    "fleet_size": Quantity("F", _FACTOR, most=1e6, padding=1),
    "fleet_availability": Quantity("FT", "a share from 0 to 1", most=1, padding=1),
    "outage_from": Quantity("N", "a whole period, or 0 for none", is_period=True),
    "bus_demand": Quantity("ZT", _DEMAND, least=-LARGEST),
    "fleet_energy_minimum": Quantity("FT", _MWH),
    "fleet_energy_maximum": Quantity("FT", _MWH),
    "fleet_driving_energy": Quantity("FT", "MWh of a size up to 1e12", least=-LARGEST),
}
# Each takes the place of this key of the fleets, before `fleet_size` scales it.
FLEET_ENERGIES = {
    f"fleet_{key}": key for key in ("energy_minimum", "energy_maximum", "driving_energy")
}
