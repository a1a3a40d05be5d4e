"""Where the entries of a case document sit. A case without buses counts as one bus."""

from collections.abc import Collection

import numpy as np

from ucjax.formats.series import Entry, Table, bus_demands


def bus_numbers(case: Entry, entries: Collection[Entry], key: str = "bus") -> Table:
    if "buses" not in case:
        return np.zeros(len(entries), int)
    number = {name: i for i, name in enumerate(case["buses"])}
    return np.array([number[entry[key]] for entry in entries], int)


def bus_loads(case: Entry) -> Table:
    """[Z, T] with losses."""
    loads: Table = bus_demands(case) * (1 + case.get("loss_fraction", 0))
    return loads
