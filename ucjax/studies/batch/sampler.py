"""Seeded scenarios about a case. Scenario i depends on the seed and on i, and on nothing else."""

import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from ucjax.formats.asset_groups import IS_STORAGE
from ucjax.formats.series import Entry, Table, bus_demands, series_of
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.quantities import Fields
from ucjax.model.scenarios import Scenarios
from ucjax.model.seeds import plain_seed
from ucjax.studies.batch.uncertainty import DEFAULT, Uncertainty


def sample_scenarios(
    case: Case,
    count: int,
    *,
    seed: ArrayLike = 0,
    demand_error: float = DEFAULT.demand_error,
    renewable_error: float = DEFAULT.renewable_error,
    fuel_error: float = DEFAULT.fuel_error,
    outage_rate: float = DEFAULT.outage_rate,
    fleet_error: float = DEFAULT.fleet_error,
    correlation: float = DEFAULT.correlation,
) -> Scenarios:
    """Draw forecast errors that are correlated in time. Errors are relative deviations."""
    if count < 1 or plain_seed(seed) < 0:
        raise InputError(
            f"expected a count of 1 or more and a seed of 0 or more, got {count} and {seed}"
        )
    uncertainty = Uncertainty(
        demand_error=demand_error,
        renewable_error=renewable_error,
        fuel_error=fuel_error,
        outage_rate=outage_rate,
        fleet_error=fleet_error,
        correlation=correlation,
    )
    return Scenarios(**sample(case, uncertainty, plain_seed(seed), range(count)))


def sample(case: Case, uncertainty: Uncertainty, seed: int, rows: range) -> Fields:
    demand, output = np.asarray(case.demand, float), np.asarray(case.renewables.maximum, float)
    units, marks = len(case.thermal.maximum), case.fleets.is_storage
    is_storage = np.full(len(case.fleets.energy_t0), False if marks is None else marks, bool)
    return _drawn(demand, output, units, is_storage, uncertainty, seed, rows)


def sample_document(case: Entry, uncertainty: Uncertainty, seed: int, rows: range) -> Fields:
    """The same from a case document. A `Case` would start JAX before its devices are chosen."""
    plants = list(case.get("renewable_generators", {}).values())
    output = series_of(plants, "power_output_maximum", int(case["time_periods"]))
    units, fleets = len(case["thermal_generators"]), case.get("ev_fleets", {}).values()
    is_storage = np.array([fleet.get(IS_STORAGE, 0) for fleet in fleets], bool)
    return _drawn(bus_demands(case).sum(0), output, units, is_storage, uncertainty, seed, rows)


def _drawn(
    demand: Table,
    output: Table,
    units: int,
    is_storage: Table,
    uncertainty: Uncertainty,
    seed: int,
    rows: range,
) -> Fields:
    fleets = len(is_storage)
    # All is drawn, used or not, so that one setting never moves another's draws.
    generators = [np.random.default_rng([seed, row]) for row in rows]
    series = np.array([rng.normal(size=(2 + fleets, len(demand))) for rng in generators])
    series = _correlated(series, uncertainty.correlation)
    levels = np.array([rng.normal(size=units + fleets) for rng in generators])
    luck = np.array([rng.uniform(size=units) for rng in generators])

    fields = {"demand": demand * np.maximum(1 + uncertainty.demand_error * series[:, 0], 0)}
    if uncertainty.renewable_error and len(output):
        # A flexible demand's maximum is never above 0, so the weather leaves it alone.
        weather = np.maximum(1 + uncertainty.renewable_error * series[:, 1:2], 0)
        fields["renewable_maximum"] = np.where(output > 0, output * weather, output)
    if uncertainty.fuel_error:
        fields["fuel_price"] = _factors(levels[:, :units], uncertainty.fuel_error)
    if uncertainty.outage_rate:
        fields["outage"] = (luck < uncertainty.outage_rate).astype(float)
    if uncertainty.fleet_error and not is_storage.all():
        sizes = _factors(levels[:, units:], uncertainty.fleet_error)
        fields["fleet_size"] = np.where(is_storage, 1, sizes)
        unplugged = uncertainty.fleet_error * np.abs(series[:, 2:]) * ~is_storage[:, None]
        fields["fleet_availability"] = np.maximum(1 - unplugged, 0)
    return fields


def _correlated(normals: NDArray[np.float64], correlation: float) -> NDArray[np.float64]:
    """A first-order autoregression along the last axis, with variance 1 throughout."""
    series = normals.copy()
    for t in range(1, series.shape[-1]):
        series[..., t] = (
            correlation * series[..., t - 1] + (1 - correlation**2) ** 0.5 * normals[..., t]
        )
    return series


def _factors(normals: NDArray[np.float64], deviation: float) -> NDArray[np.float64]:
    """Log-normal, with a mean of 1."""
    variance = np.log1p(deviation**2)
    factors: NDArray[np.float64] = np.exp(variance**0.5 * normals - variance / 2)
    return factors
