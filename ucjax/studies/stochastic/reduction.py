"""A few scenarios that stand for many: Heitsch and Römisch's forward selection, then exchanges.

Both lower the expected distance from a scenario to the nearest that is kept, which is the
Kantorovich distance between the two distributions.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, bus_demands, period_hours, series_of
from ucjax.model.errors import InputError
from ucjax.model.quantities import FLEET_ENERGIES, Fields

MOST_SCENARIOS = 10_000  # the distances between them take 400 MB
_BLOCK = 256  # rows of distances that are worked on at once
_EXCHANGE_WORK = 10**9  # distances that the exchanges may read; each reads all of them
_ENERGY_LIMITS = ("fleet_energy_minimum", "fleet_energy_maximum")
_LEAST_GAIN = 1e-6  # relative; less may be rounding


def reduced(
    case: Document, fields: Fields, probabilities: Table, count: int
) -> tuple[NDArray[np.intp], Table]:
    """The rows that are kept, in rising order, and their probabilities.

    Each row that is dropped gives its probability to the nearest that is kept.
    """
    total = len(probabilities)
    if not 1 <= count <= total:
        raise InputError(
            f"cannot reduce {total:,} scenarios to {count:,}; expected a count from 1 to {total:,}"
        )
    if count == total:
        return np.arange(total), probabilities
    if total > MOST_SCENARIOS:
        raise InputError(
            f"cannot reduce {total:,} scenarios; the limit is {MOST_SCENARIOS:,}, so sample fewer"
        )
    need, parts = _megawatts(case, fields, total)
    distances = _distances([need, *parts])
    peaks = np.where(probabilities > 0, need.max(1), -np.inf)
    kept = np.array(_selected(distances, probabilities, count, peaks))
    for _ in range(_EXCHANGE_WORK // total**2 if count > 1 else 0):
        if (exchange := _best_exchange(distances, probabilities, kept, peaks)) is None:
            break
        kept[exchange[0]] = exchange[1]
    kept.sort()
    heirs = np.concatenate([distances[rows][:, kept].argmin(1) for rows in _blocks(total)])
    heirs[kept] = np.arange(count)  # also where two of them are equal
    return kept, np.bincount(heirs, probabilities, count)


def _megawatts(case: Document, fields: Fields, total: int) -> tuple[Table, list[Table]]:
    """The net load [S, T] with reserve and lost capacity, and the MW [S, ...] behind each field.

    The net load counts changes that add up. The parts tell apart those that cancel in it.
    """
    periods = int(case["time_periods"])

    def table(group: str, key: str) -> Table:
        return series_of(list(case.get(group, {}).values()), key, periods)

    given = ("demand", "bus_demand", "reserves", "renewable_maximum")
    parts = [fields[name] for name in given if name in fields]
    demand = fields.get("demand", fields.get("bus_demand", bus_demands(case)[None]).sum(1))
    plants = table("renewable_generators", "power_output_maximum")[None]
    need = np.zeros((total, periods)) + demand * (1 + case.get("loss_fraction", 0))
    need += fields.get("reserves", series_of([case], "reserves", periods))
    need -= fields.get("renewable_maximum", plants).sum(1)

    sizes = table("thermal_generators", "power_output_maximum")
    if fields.keys() & {"outage", "outage_from"}:
        first = np.where(fields.get("outage", 0) > 0, 1, fields.get("outage_from", 0))
        squares = np.zeros(first.shape)
        for t, size in enumerate(sizes.T):
            lost = size * ((first > 0) & (first <= t + 1))
            need[:, t] += lost.sum(1)
            squares += lost**2
        parts.append(np.sqrt(squares))  # one number for a unit; the net load has the timing
    if "fuel_price" in fields:
        # A tenth on its price costs as much as a tenth more of its output.
        parts.append(fields["fuel_price"] * np.linalg.norm(sizes, axis=1))
    if fields.keys() & {"fleet_size", "fleet_availability", *FLEET_ENERGIES}:
        power = np.maximum(*(table("ev_fleets", f"{x}_maximum") for x in ("charge", "discharge")))
        scale = fields.get("fleet_size", np.ones((total, len(power))))[..., None]
        energies = {
            key: scale * fields.get(name, table("ev_fleets", key)) / period_hours(case)
            for name, key in FLEET_ENERGIES.items()
        }
        driving = energies["driving_energy"]
        parts += [energies[FLEET_ENERGIES[x]] for x in _ENERGY_LIMITS if x in fields]
        need += driving.sum(1)
        parts += [scale * fields.get("fleet_availability", 1) * power, driving]
    return need, parts


def _blocks(total: int) -> Iterator[slice]:
    return (slice(first, first + _BLOCK) for first in range(0, total, _BLOCK))


def _distances(parts: list[Table]) -> NDArray[np.float32]:
    """[S, S] Euclidean, by matrix products, which are far quicker than differences."""
    total = len(parts[0])
    points = np.hstack([x.reshape(total, -1)[:, np.ptp(x, axis=0).ravel() > 0] for x in parts])
    points = points - points.mean(0)  # or rounding would swamp small differences
    squares = np.einsum("ij,ij->i", points, points)
    distances = np.empty((total, total), np.float32)
    for rows in _blocks(total):
        squared = squares[rows, None] + squares - 2 * points[rows] @ points.T
        distances[rows] = np.sqrt(squared.clip(0))
    np.fill_diagonal(distances, 0)
    return distances


def _selected(
    distances: NDArray[np.float32], probabilities: Table, count: int, peaks: Table
) -> list[int]:
    """Each choice leaves the least expected distance to a kept row, but the second is the peak."""
    total = len(probabilities)
    nearest = np.full(total, np.inf, np.float32)  # from each row to one that is kept
    left = np.sum([probabilities[rows] @ distances[rows] for rows in _blocks(total)], axis=0)
    kept, is_free = list[int](), np.ones(total, bool)
    while len(kept) < count:
        likely = is_free & (probabilities > 0)
        candidates = np.flatnonzero(likely if likely.any() else is_free)
        choice = int(candidates[left[candidates].argmin()])
        if len(kept) == 1 and peaks[kept[0]] < peaks.max():
            choice = int(peaks.argmax())
        kept.append(choice)
        is_free[choice] = False
        # Only the rows that it is nearest to change what a further choice would leave.
        moved = np.flatnonzero(distances[:, choice] < nearest)
        for rows in (moved[block] for block in _blocks(len(moved))):
            own, now = distances[rows], distances[rows, choice]
            before = np.minimum(own, nearest[rows, None], dtype=float)
            left -= probabilities[rows] @ (before - np.minimum(own, now[:, None]))
            nearest[rows] = now
    return kept


def _best_exchange(
    distances: NDArray[np.float32], probabilities: Table, kept: NDArray[np.intp], peaks: Table
) -> tuple[int, int] | None:
    """A place in `kept` and the row to put there, if that gains. The highest peak stays."""
    total = len(probabilities)
    owners = np.empty(total, np.intp)
    nearest, second = np.empty((2, total), np.float32)
    left = np.zeros(total)  # the expected distance, if that row were kept as well
    for rows in _blocks(total):
        to_kept = distances[rows][:, kept]
        owners[rows] = to_kept.argmin(1)
        nearest[rows], second[rows] = np.partition(to_kept, 1)[:, :2].T
        left += probabilities[rows] @ np.minimum(distances[rows], nearest[rows, None])
    left[kept] = left[probabilities == 0] = np.inf

    best, least = None, (1 - _LEAST_GAIN) * (probabilities @ nearest)
    for place in np.delete(np.arange(len(kept)), peaks[kept].argmax()):
        # The rows that it stood for go to the newcomer, or to their second nearest.
        orphans, after = np.flatnonzero(owners == place), left.copy()
        for some in (orphans[block] for block in _blocks(len(orphans))):
            low, high = nearest[some, None], second[some, None]
            after += probabilities[some] @ (distances[some].clip(low, high) - low)
        if after.min() < least:
            best, least = (int(place), int(after.argmin())), after.min()
    return best
