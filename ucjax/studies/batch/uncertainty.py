"""The settings of the sampler. Free of JAX, since the command line makes its flags from them."""

import dataclasses

from ucjax.model.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Uncertainty:
    demand_error: float
    renewable_error: float
    fuel_error: float
    outage_rate: float
    fleet_error: float
    correlation: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value <= 1:
                raise InputError(f"{name} is {value}; expected a fraction from 0 to 1")


def sample_names(count: int) -> list[str]:
    return [f"sample-{row + 1}" for row in range(count)]


DEFAULT = Uncertainty(
    demand_error=0.02,
    renewable_error=0.1,
    fuel_error=0,
    outage_rate=0,
    fleet_error=0,
    correlation=0.8,
)
MEANINGS = {
    "demand_error": "standard deviation of demand, as a fraction of it",
    "renewable_error": "the same for renewable output, shared by all plants",
    "fuel_error": "the same for each unit's fuel price",
    "outage_rate": "chance that a unit is out for the whole horizon",
    "fleet_error": "standard deviation of each fleet's size, and of its share unplugged",
    "correlation": "of the errors in neighbouring periods",
}
