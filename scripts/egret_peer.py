"""Solve a pglib-uc file with Egret's tight formulation and HiGHS, and log each schedule found.

A line of JSON goes to standard output per event, with the seconds since `began`. Egret's model lets
reserve fall short and supply run over; here both rows are hard, as pglib-uc has them. Each schedule
is validated and costed by ucjax's validator, whose time is not counted.
"""

import argparse
import gc
import json
import math
import os
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData

from ucjax.audit.schedule import audit

Entry = dict[str, Any]
VARIABLES = {
    "on": ("UnitOn", "thermal_generators", "_T"),
    "lift": ("PowerGeneratedAboveMinimum", "thermal_generators", "_T"),
    "renewable": ("NondispatchablePowerUsed", "renewable_generators", "_R"),
}


def write_model(path: Path, case: Entry, lp_file: str) -> tuple[dict[str, Any], float]:
    """Returns each variable's column name, or its value if it is fixed; and the MW of 1 p.u."""
    data = create_ModelData(str(path))
    model = create_tight_unit_commitment_model(data, network_constraints="copperplate_power_flow")
    for slack in ("ReserveShortfall", "posLoadGenerateMismatch", "negLoadGenerateMismatch"):
        getattr(model, slack).fix(0)
    for block in model.TransmissionBlock.values():
        block.eq_p_balance.set_value(block.eq_p_balance.body == 0)
    symbols = model.solutions.symbol_map[model.write(lp_file)[1]].byObject
    cells = {}
    for key, (name, group, ending) in VARIABLES.items():
        family, periods = getattr(model, name), range(1, case["time_periods"] + 1)
        rows = ([family[asset + ending, t] for t in periods] for asset in case[group])
        cells[key] = [[symbols.get(id(x), x.value or 0) for x in row] for row in rows]
    return cells, data.data["system"]["baseMVA"]


def schedule_of(case: Entry, values: dict[str, Any], base: float) -> Entry:
    units, plants = case["thermal_generators"], case["renewable_generators"]
    on, minima = values["on"].round(), [[x["power_output_minimum"]] for x in units.values()]
    power, renewable = on * (minima + base * values["lift"]), base * values["renewable"]
    return {
        "thermal_generators": {
            name: {"on": on[i], "power": power[i]} for i, name in enumerate(units)
        },
        "renewable_generators": {name: {"power": renewable[i]} for i, name in enumerate(plants)},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("began", type=float, help="when this process was started, as time.time()")
    parser.add_argument("target", type=float, help="stop at a valid schedule this cheap")
    parser.add_argument("--limit", type=float, default=math.inf, help="or after so many seconds")
    options = parser.parse_args()
    case, spared, judging = json.loads(options.case.read_bytes()), [0.0], threading.Lock()

    def clock() -> float:
        return time.time() - options.began - sum(spared)

    def log(**event: Any) -> None:
        print(json.dumps({"seconds": clock(), **event}), flush=True)

    def stop_at_the_limit() -> None:
        """HiGHS can take minutes to hear an interrupt, or its own time limit."""
        while True:
            time.sleep(0.5)
            with judging:
                if clock() > options.limit:
                    os._exit(0)

    threading.Thread(target=stop_at_the_limit, daemon=True).start()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    with tempfile.TemporaryDirectory() as folder:
        cells, base = write_model(options.case, case, lp_file := f"{folder}/model.lp")
        gc.collect()  # so that HiGHS can reuse Pyomo's memory
        highs.readModel(lp_file)
    columns = {name: i for i, name in enumerate(highs.getLp().col_names_)}
    log(event="built")

    def judge(event: Any) -> None:
        since, x = time.time(), event.data_out.mip_solution
        values = {
            key: np.array(
                [[x[columns[c]] if isinstance(c, str) else c for c in row] for row in rows], float
            )
            for key, rows in cells.items()
        }
        verdict = audit(case, schedule_of(case, values, base))
        spared.append(time.time() - since)
        log(event="schedule", cost=verdict.cost, fault=next(iter(verdict.faults), None))
        if not verdict.faults and verdict.cost <= options.target:
            os._exit(0)

    def judge_off_the_clock(event: Any) -> None:
        with judging:
            judge(event)

    highs.cbMipImprovingSolution.subscribe(judge_off_the_clock)
    highs.run()


if __name__ == "__main__":
    main()
