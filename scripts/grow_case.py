"""Write a larger version of a case, for the benchmarks of growth and of fleets.

Units are repeated in turn, each copy with costs moved by up to 3%, and the load grows with their
capacity. A longer horizon runs the series forward and backward in turn, so that they have no jump.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from random_cases import random_fleet

from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import write_json
from ucjax.model.errors import InputError

Entry = dict[str, Any]


def grown(case: Entry, units: int, periods: int, fleets: int) -> Entry:
    """`case` must have piecewise costs, as pglib-uc's do. Its own fleets are replaced."""
    rng, originals = np.random.default_rng(0), case["thermal_generators"]
    thermal = {}
    for i, (name, unit) in zip(range(units), itertools.cycle(originals.items()), strict=False):
        copy = i // len(originals)
        factor = rng.uniform(0.97, 1.03) if copy else 1
        curve = [point | {"cost": factor * point["cost"]} for point in unit["piecewise_production"]]
        thermal[f"{name}/{copy}"] = unit | {"piecewise_production": curve}
    growth = _capacity(thermal) / _capacity(originals)

    def series(values: Any) -> list[float]:
        values = np.broadcast_to(values, case["time_periods"])
        longer = np.pad(values, (0, max(periods - len(values), 0)), "symmetric")
        return list(growth * longer[:periods])

    demand, limits = series(case["demand"]), ("power_output_minimum", "power_output_maximum")
    return {
        "time_periods": periods,
        "demand": demand,
        "reserves": series(case.get("reserves", 0)),
        "thermal_generators": thermal,
        "renewable_generators": {
            name: {key: series(plant[key]) for key in limits}
            for name, plant in case.get("renewable_generators", {}).items()
        },
        "ev_fleets": {
            f"F{i + 1}": random_fleet(rng, periods, max(demand) / fleets) for i in range(fleets)
        },
    }


def _capacity(units: Entry) -> float:
    return sum(unit["power_output_maximum"] for unit in units.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="such as pglib:ferc/2015-01-01_lw")
    parser.add_argument("out", type=Path)
    parser.add_argument("--units", type=int)
    parser.add_argument("--periods", type=int)
    parser.add_argument("--fleets", type=int, default=0)
    options = parser.parse_args()
    try:
        case = read_case(options.case)
        units = options.units or len(case["thermal_generators"])
        periods = options.periods or case["time_periods"]
        write_json(options.out, grown(case, units, periods, options.fleets))
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
