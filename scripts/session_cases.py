"""Seeded charging sessions, all different, as fleets of a case."""

from typing import Any

import numpy as np

from ucjax.formats.series import bus_demands
from ucjax.formats.vehicles.horizon import Stays, horizon_hours, session_fleets_of
from ucjax.model.options import FLEET_DEFAULTS

Document = dict[str, Any]

# At home, at work and in public: the share of sessions, the mean and the standard deviation of the
# hour of arrival, the median hours of a stay, and the chargers' kW.
PLACES = [(0.6, 18.5, 2.5, 12.0, (3.7, 7.4, 11.0)), (0.25, 8.5, 1.2, 8.0, (7.4, 11.0))]
PLACES += [(0.15, 13.0, 3.5, 2.0, (11.0, 22.0))]
LONGEST_STAY = 22.0
BATTERY_KWH = 60


def random_stays(seed: int, count: int, days: int) -> Stays:
    rng = np.random.default_rng(seed)
    shares, hours, spreads, medians, chargers = zip(*PLACES, strict=True)
    place = rng.choice(len(PLACES), count, p=shares)
    arrival = rng.normal(np.take(hours, place), np.take(spreads, place)) % 24
    arrival += 24 * rng.integers(days, size=count)
    stay = (np.take(medians, place) * rng.lognormal(0, 0.3, count)).clip(0.3, LONGEST_STAY)
    kw = np.choose(place, [rng.choice(x, count) for x in chargers])
    kwh = np.minimum(rng.gamma(2, 6, count) + 0.5, 0.95 * kw * stay)
    return Stays(arrival, arrival + stay, kwh, kw, np.full(count, 0.8))


def with_random_sessions(
    case: Document, seed: int, count: int, *, v2g_share: float = 0, load_share: float = 0.04
) -> Document:
    """Each session stands for so many vehicles that they add `load_share` to the case's energy."""
    days = round(horizon_hours(case) / 24)
    stays = random_stays(seed, count, days)
    mwh = load_share * bus_demands(case).sum(0).mean() * horizon_hours(case)
    each = 1000 * mwh / stays.kwh.sum()
    group = FLEET_DEFAULTS | {"v2g_share": v2g_share, "battery_kwh": BATTERY_KWH}
    fleets = session_fleets_of("cars", stays, each, group | {"vehicles": each * count / days}, case)
    return case | {"ev_fleets": case.get("ev_fleets", {}) | fleets}
