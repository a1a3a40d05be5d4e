"""What a window must leave in each fleet and store, so that the later ones can keep its limits."""

import functools
from typing import Any

import numpy as np
from jax import lax

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, period_hours
from ucjax.model.case import Case, Fleets
from ucjax.model.shapes import series_from
from ucjax.model.tolerances import ASSET_TOLERANCE
from ucjax.model.traced import numpy_for
from ucjax.results.fleet_limits import FleetLimits, energy_reach, fleet_limits, future_needs

# The share of the way from the energy that a fleet must hold at a window's end to the most that it
# can, beyond which no more is asked. All of it would leave the fleet no choice.
REACH_SHARE = 0.8
RETURN_TOLERANCE = ASSET_TOLERANCE / 10  # MWh; the validator shifts a cycle's levels by its miss


class Stores:
    """No window sees a whole cycle, so a cyclic store is given a level to begin and to end at."""

    def __init__(self, document: Document) -> None:
        periods, hours = int(document["time_periods"]), period_hours(document)
        self._limits, self._levels, self.notes = list[FleetLimits](), dict[int, float](), []
        for i, (name, fleet) in enumerate(document.get("ev_fleets", {}).items()):
            limits = fleet_limits(fleet, periods, hours)
            if fleet.get("cyclic"):
                self._levels[i] = limits.least[-1] = limits.most[-1] = level = cycle_level(limits)
                self.notes.append(
                    f"{name} is cyclic, and no window sees the whole cycle. So it begins and ends "
                    f"with {level:,.6g} MWh, the middle of the levels to which it can return."
                )
            least, most = future_needs(limits)
            self._limits.append(limits._replace(least=least, most=most))

    def without_cycles(self, fleets: Fleets) -> Fleets:
        """Each cyclic store begins at its level. `with_targets` brings it back there."""
        initial: Any = np.array(fleets.energy_t0)
        initial[list(self._levels)] = list(self._levels.values())
        return fleets.replace(energy_t0=initial, cyclic=None)

    def with_targets(self, window: Fleets, first: Any, usual: Table) -> Fleets:
        """Ask each fleet to end the window from period `first` at its `usual` energy, as far as it
        can. All three may be traced."""
        if not self._limits:
            return window
        periods, numpy = window.energy_maximum.shape[1], numpy_for(window, first, usual)
        stacked = (
            np.array(x, window.energy_maximum.dtype) for x in zip(*self._limits, strict=True)
        )
        own = FleetLimits(*(series_from(x, first, periods) for x in stacked))
        need, fullest = own.least[:, -1], _fullest_after(own, window.energy_t0)
        targets = numpy.maximum(need, numpy.minimum(usual, need + REACH_SHARE * (fullest - need)))
        highest = numpy.concatenate([window.energy_maximum[:, :-1], own.most[:, -1:]], axis=1)
        return window.replace(energy_final_minimum=targets, energy_maximum=highest)

    def need_room_at_the_end(self, case: Case) -> bool:
        """Whether a cyclic store provides down reserve, which a cap at its level would bar."""
        products = case.reserve_products
        if products is None or products.fleets is None:
            return False
        is_down = np.array(products.directions) == "down"
        return bool(np.asarray(products.fleets)[is_down][:, list(self._levels)].any())

    def have_returned(self, energy: Table) -> bool:
        """`energy` [F] is that at the end of the horizon."""
        return all(abs(energy[i] - x) <= RETURN_TOLERANCE for i, x in self._levels.items())


def _fullest_after(limits: FleetLimits, initial: Any) -> Any:
    """[F] from limits [F, T]. It is the last of `energy_reach`, in a form that can be traced."""
    numpy, by_period = numpy_for(limits, initial), FleetLimits(*(x.T for x in limits))

    def charged(energy: Table, x: FleetLimits) -> Any:
        return numpy.minimum(x.kept * energy + x.most_in + x.inflow - x.driving, x.most)

    if numpy is np:
        return functools.reduce(charged, map(FleetLimits, *by_period), initial)
    return lax.scan(lambda energy, x: (charged(energy, x), None), initial, by_period)[0]


def cycle_level(limits: FleetLimits) -> float:
    """The middle of the levels at which a store can both begin and end, by its own limits."""
    least, most = future_needs(FleetLimits(*(np.append(x[-1], x) for x in limits)))
    low, high = energy_reach(limits, least[0])[0][-1], energy_reach(limits, most[0])[1][-1]
    low, high = max(low, least[0]), min(high, most[0])
    # Above some level, a cycle loses more than the store can take in. It ends with at most
    # lasting[0] x level + gain, which is under the level beyond gain / (1 - lasting[0]).
    lasting = np.cumprod(limits.kept[::-1])[::-1]  # the share, from each period to the end
    if lasting[0] < 1:
        gain = (limits.most_in + limits.inflow - limits.driving) @ np.append(lasting[1:], 1)
        high = min(high, gain / (1 - lasting[0]))
    return float(np.clip((low + high) / 2, limits.least[-1], limits.most[-1]))


def energy_after(fleets: Fleets, energy: Table, kept: dict[str, Table], hours: float) -> Table:
    """[F] at the end of the periods `kept`, which are those of `fleets`.

    It follows from the flows, as the validator has it, so that rounding never adds up.
    """

    def by_period(values: Any) -> Any:
        return 0 if values is None else np.asarray(values).T

    stored = by_period(fleets.charge_efficiency) * kept["charge"].T
    drawn = kept["discharge"].T / by_period(fleets.discharge_efficiency)
    natural = by_period(fleets.inflow) - by_period(kept.get("spill"))
    gains = hours * (stored - drawn + natural) - by_period(fleets.driving_energy)
    shares = np.broadcast_to((1 - by_period(fleets.standing_loss)) ** hours, gains.shape)
    for share, gain in zip(shares, gains, strict=True):
        energy = share * energy + gain
    return energy
