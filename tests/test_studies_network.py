"""Fleets, charging studies, rolling windows and batches on a network."""

import json
from pathlib import Path

import numpy as np
import pytest

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.formats.build_case import build_case
from ucjax.formats.case_schema import check_case
from ucjax.formats.series import bus_demands
from ucjax.studies.charging.strategies import variants

# A costs 10, and B 50. Between them are two lines, and 120 MW may flow after the loss of either.
SOURCE = Path(__file__).parent / "cases" / "network" / "outage_needs_a_start.json"
CASE = json.loads(SOURCE.read_text())
CARS = {
    "vehicles": 1000,
    "battery_kwh": 60,
    "charger_kw": 7,
    "plugged_in": "18:00-07:00",
    "daily_driving_kwh": 10,
    "v2g_share": 0.5,
}


def test_a_new_fleet_takes_a_bus_and_the_others_keep_theirs():
    case = ucjax.add_fleet(ucjax.load(SOURCE), "first", bus="b", **CARS)
    assert ucjax.add_fleet(case, "second", bus="a", **CARS).fleets.bus.tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("source", "bus", "message"),
    [
        (SOURCE, None, "needs the name of a bus"),
        (SOURCE, "B", "there is no bus 'B'; did you mean 'b'"),
        ("kazarlis10", "b", "bus needs a network"),
    ],
)
def test_a_wrong_bus_is_refused(source, bus, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.add_fleet(ucjax.load(source), "cars", bus=bus, **CARS)


def test_charging_on_arrival_loads_the_fleets_own_bus():
    fleet = {"charge_maximum": 9, "discharge_maximum": 0, "energy_maximum": 50, "energy_t0": 0}
    fleet |= {"vehicles": 1, "charge_on_arrival": [5, 2.5], "bus": "a"}
    buses = {"a": {"demand_share": 0.1}, "b": {"demand_share": 0.9}}
    given = {"buses": buses, "demand": 100, "loss_fraction": 0.25, "ev_fleets": {"cars": fleet}}
    cases, _ = variants(CASE | given)
    assert bus_demands(cases["on_arrival"]).tolist() == [[14, 12], [90, 90]]
    for name, variant in cases.items():
        check_case(variant, name)


@pytest.mark.slow
def test_windows_are_stitched_with_their_congestion_and_resume(tmp_path):
    buses = {"a": {}, "b": {"demand": [100, 150, 90, 110, 160]}}
    document = CASE | {"time_periods": 5, "buses": buses}

    def rolled(progress):
        case = build_case(document)
        return ucjax.solve_rolling(case, window=2, step=1, folder=tmp_path, progress=progress)

    def stop_at_two(count):
        if count == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rolled(stop_at_two)
    result = rolled(None)
    assert audit(document, dict(result)).faults == []
    assert result["cost"] == pytest.approx(10 * (100 + 120 + 90 + 110 + 120) + 50 * 70 + 2 * 400)
    assert result["buses"]["b"]["price"] == pytest.approx([10, 50, 10, 10, 50], abs=1e-3)
    saved = np.bincount(
        *zip(*((x["period"], x["price"]) for x in result["congestion"]), strict=True)
    )
    assert saved == pytest.approx([0, 0, 40, 0, 0, 40], abs=1e-3)


@pytest.mark.slow
def test_a_given_commitment_sheds_load_behind_the_lines(tmp_path):
    units = {"A": {"on": [1, 1], "power": [0, 0]}, "B": {"on": [0, 0], "power": [0, 0]}}
    (plan := tmp_path / "plan.json").write_text(json.dumps({"thermal_generators": units}))
    (scenarios := tmp_path / "s.csv").write_text("scenario,h1,h2\ncalm,80,100\npeak,100,150\n")
    flags = ["--commitment", str(plan), "--out", str(tmp_path / "out"), "--schedules", "--quiet"]
    assert main(["batch", str(SOURCE), str(scenarios), *flags]) == 0
    calm, peak = (ucjax.load_result(tmp_path / "out" / f"{x}.json") for x in ("calm", "peak"))
    assert (calm["status"], peak["status"]) == ("feasible", "shortfall")
    assert peak["buses"]["b"]["unserved"] == pytest.approx([0, 30], abs=1e-4)
    assert peak["lines"]["one"]["flow"] == pytest.approx([50, 60], abs=1e-4)
