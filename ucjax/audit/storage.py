"""The rules of a fleet or a store: its flows, and the energy that they leave in it."""

from typing import Any

import numpy as np

from ucjax.audit.books import Account, Books, Entry, Series
from ucjax.model.tolerances import ASSET_TOLERANCE, SYSTEM_TOLERANCE


def check_fleet(books: Books, name: str, fleet: Entry, schedule: Entry) -> Account:
    charge, discharge = books.series(schedule, "charge"), books.series(schedule, "discharge")
    cost = 0.0
    for mode, power in (("charge", charge), ("discharge", discharge)):
        least = np.where(power > ASSET_TOLERANCE, books.series(fleet, f"{mode}_minimum"), 0)
        books.limit(name, f"is under its {mode} minimum", least - power)
        most = books.series(fleet, f"{mode}_maximum")
        books.limit(name, f"exceeds its {mode} maximum", power - most)
        cost += books.hours * float(books.series(fleet, f"{mode}_cost") @ power)
    books.limit(name, "charges and discharges at once", np.minimum(charge, discharge))

    account = Account(discharge - charge, 0 * charge, cost, books.energy(discharge))
    if fleet.get("cyclic") and "energy" not in schedule:
        books.faults.append(f"{name}: is cyclic, so it must state its energy")
        return account
    stored = books.series(fleet, "charge_efficiency", 1) * charge
    drawn = discharge / books.series(fleet, "discharge_efficiency", 1)
    energy = _walk_energy(books, name, fleet, schedule, stored - drawn)
    _check_energy(books, name, fleet, schedule, energy)
    return account._replace(energy=energy)


def _walk_energy(books: Books, name: str, fleet: Entry, schedule: Entry, net: Series) -> Series:
    """A spill that is not stated is read from the stated energy. With neither, there is none."""
    inflow, spill = books.series(fleet, "inflow"), books.series(schedule, "spill")
    books.limit(name, "states a negative spill", -spill)
    books.limit(name, "spills more than its inflow", spill - inflow)
    gained = books.hours * (net + inflow - spill) - books.series(fleet, "driving_energy")
    kept = (1 - books.series(fleet, "standing_loss")) ** books.hours
    stated = books.series(schedule, "energy")
    may_spill = books.hours * inflow * ("energy" in schedule and "spill" not in schedule)

    level = stated[-1] if fleet.get("cyclic") else fleet["energy_t0"]
    levels = []
    for share, gain, target, most in np.transpose([kept, gained, stated, may_spill]).tolist():
        level = share * level + gain
        if level > target:
            level = max(target, level - most)
        levels.append(level)
    return np.array(levels)


def _check_energy(books: Books, name: str, fleet: Entry, schedule: Entry, energy: Series) -> None:
    least, is_cyclic = books.series(fleet, "energy_minimum"), bool(fleet.get("cyclic"))
    final: Any = fleet.get("energy_final_minimum", 0 if is_cyclic else fleet["energy_t0"])
    least[-1] = max(least[-1], final)
    books.limit(name, "is under its minimum energy", least - energy)
    books.limit(name, "exceeds its maximum energy", energy - books.series(fleet, "energy_maximum"))
    if "energy" in schedule:
        # Of a cyclic store this also closes the cycle, since its walk began at the last figure.
        error = np.abs(books.series(schedule, "energy") - energy)
        rule = "misstates its energy" + ", which must end where it began," * is_cyclic
        books.limit(name, rule, error, SYSTEM_TOLERANCE)
