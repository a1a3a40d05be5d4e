"""A MILP with a variable for each vehicle and each period of its stay, for tests and benchmarks.

It reads the sessions from the case file by itself. A vehicle may charge and discharge at once here,
which never pays at a positive price, and spares HiGHS a binary for each.
"""

import math

import numpy as np
from milp import Entry, Model

from ucjax.audit.schedule import audit
from ucjax.formats.series import period_hours
from ucjax.model.options import FLEET_DEFAULTS
from ucjax.proof.sparse import Terms

FLOWS = ("charge", "discharge")
_DEFAULTS = FLEET_DEFAULTS | {"vehicles": 1, "discharge_kw": 0, "battery_kwh": 0}


class SessionModel(Model):
    """Each fleet of sessions is two plants, whose outputs are tied to the sessions' sums."""

    def __init__(self, case: Entry, *, tangents: int = 8) -> None:
        fleets = {name: x for name, x in case["ev_fleets"].items() if "sessions" in x}
        plants = dict(case.get("renewable_generators", {}))
        for name, fleet in fleets.items():
            most = sum(
                x["vehicles"] * max(x["charger_kw"], x["discharge_kw"]) for x in _rows(fleet)
            )
            place = {key: fleet[key] for key in ("bus",) if key in fleet}
            plants[f"{name} charge"] = place | _between(-most / 1000, 0)
            plants[f"{name} discharge"] = place | _between(0, most / 1000)
            plants[f"{name} discharge"]["cost"] = fleet.get("discharge_cost", 0)
        others = {name: x for name, x in case["ev_fleets"].items() if name not in fleets}
        self.plain_case = case | {"renewable_generators": plants, "ev_fleets": others}
        super().__init__(self.plain_case, tangents=tangents)
        for name, fleet in fleets.items():
            self._add_sessions(name, fleet, period_hours(case))

    def true_cost(self, result: Entry) -> float:
        verdict = audit(self.plain_case, result)
        return math.inf if verdict.faults else verdict.cost

    def _add_sessions(self, name: str, fleet: Entry, hours: float) -> None:
        """The columns are shares of a charger's rating, and hours at that rating."""
        model, efficiency = self.model, (FLEET_DEFAULTS | fleet)["efficiency"]
        sums = {
            x: [Terms(t) for t in self.outputs["renewable_generators", f"{name} {x}", "power"]]
            for x in FLOWS
        }
        for x in _rows(fleet):
            kw, needed = x["charger_kw"], efficiency * x["kwh"]
            spare = x["battery_kwh"] * (x["departure_charge"] - x["minimum_charge"]) - needed
            periods = range(int(x["arrival"] // hours), math.ceil(x["departure"] / hours))
            stored = Terms()
            for t in periods:
                plugged = min(x["departure"] / hours, t + 1) - max(x["arrival"] / hours, t)
                charge = model.add_column(("charge", name, t), 0, plugged)
                sums["charge"][t % model.periods].append((charge, x["vehicles"] * kw / 1000))
                stored.append((charge, hours * efficiency))
                if x["discharge_kw"]:
                    out = model.add_column(
                        ("discharge", name, t), 0, plugged * x["discharge_kw"] / kw
                    )
                    sums["discharge"][t % model.periods].append((out, -x["vehicles"] * kw / 1000))
                    level = model.add_column(("level", name, t), -max(spare, 0) / kw, needed / kw)
                    model.add_row(
                        ("level", name, t), [*stored, (out, -hours / efficiency), (level, -1)], 0, 0
                    )
                    stored = [(level, 1)]
            model.add_row(("served", name, None), stored, needed / kw, needed / kw)
        for flow, by_period in sums.items():
            for t, terms in enumerate(by_period):
                model.add_row((flow, name, t), terms, 0, 0)


def _rows(fleet: Entry) -> list[Entry]:
    columns = _DEFAULTS | fleet["sessions"]
    table = np.column_stack(np.broadcast_arrays(*columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in table]


def _between(least: float, most: float) -> Entry:
    return {"power_output_minimum": least, "power_output_maximum": most}
