"""What crosses the seams of rolling windows. The MILP solves each, so that nothing is compiled."""

import dataclasses
import operator

import jax
import numpy as np
import pytest
from helpers import unit
from milp import Model

import ucjax
from ucjax.audit.schedule import audit
from ucjax.formats.asset_groups import merged_result
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.series import series_of
from ucjax.model.solution import History, Multipliers, ProductPrices, Solution, SystemPrices
from ucjax.results.fleet_limits import fleet_limits
from ucjax.runtime import host_loop
from ucjax.studies.rolling import windows
from ucjax.studies.rolling.stores import cycle_level

GROUPS = {
    "thermal": "thermal_generators",
    "renewable": "renewable_generators",
    "fleet": "ev_fleets",
}


def by_milp(case, gap=0):
    """As a `Solution`. Each price of a product is its requirement, which shows where it lands."""
    document, periods = case_document(case), len(case.demand)
    found = Model(document, tangents=3).solve(gap=gap).result
    assert found is not None
    assert audit(document, found).faults == []

    def rows(group, key):
        return series_of([found[group][name] for name in document[group]], key, periods)

    nothing, more = np.zeros(periods), {}
    if products := list(found.get("reserve_products", {}).values()):
        for kind, group in GROUPS.items():
            held = [[x["held"].get(name, nothing) for name in document[group]] for x in products]
            more[f"{kind}_held"] = np.reshape(held, (len(products), -1, periods))
        required = case.reserve_products.requirement
        more["product_shortfall"] = series_of(products, "shortfall", periods)
        more["reserve_products"] = ProductPrices(price=required, convex_hull_price=required)
        more["multipliers"] = Multipliers(reserve_products=required)
    return Solution(
        on=rows("thermal_generators", "on") > 0,
        power=rows("thermal_generators", "power"),
        renewable_power=rows("renewable_generators", "power"),
        **{key: rows("ev_fleets", key) for key in ("charge", "discharge", "energy", "spill")},
        **dict.fromkeys(("unserved", "surplus", "reserve_shortfall", "violation"), nothing),
        **dict.fromkeys(("status", "cost", "lower_bound", "gap"), 0),
        prices=SystemPrices(**dict.fromkeys(SystemPrices.__dataclass_fields__, nothing)),
        history=History(dual_values=nothing, costs=nothing, rounds=0),
        **more,
    )


@pytest.fixture
def starts(monkeypatch):
    """The warm start of each solve."""
    seen = []

    def solve(case, _options, warm):
        seen.append(warm)
        return by_milp(case)

    monkeypatch.setattr(host_loop, "solve", solve)
    return seen


def rolled(document, window, step, **options):
    with jax.enable_x64(True):
        result = dict(
            ucjax.solve_rolling(build_case(document), window=window, step=step, **options)
        )
    assert result["status"] == "feasible", result["message"]
    assert audit(document, merged_result(result)).faults == []
    return result


def small(**keys):
    units = {"cheap": unit(0, 60, 10), "dear": unit(0, 100, 50)}
    return {"time_periods": 8, "demand": [30, 30, 90, 90] * 2, "thermal_generators": units} | keys


def store(**keys):
    return {"charge_maximum": 20, "discharge_maximum": 20, "energy_maximum": 100} | keys


def test_reserves_are_stitched_carried_and_resumed(starts, tmp_path):
    document = small(
        ev_fleets={"battery": store(is_storage=1, energy_t0=30, standing_loss=[0.01, 0.05] * 4)},
        reserve_products={
            "down": {"direction": "down", "requirement": list(range(1, 9))},
            "up": {"requirement": [9, 99] * 4, "providers": ["battery"], "shortfall_price": 5},
        },
    )
    result = rolled(document, 4, 2, folder=tmp_path)
    for name, product in document["reserve_products"].items():
        assert result["reserve_products"][name]["price"] == pytest.approx(product["requirement"])
    assert min(result["reserve_products"]["up"]["shortfall"][1::2]) >= 99 - 40 - 1e-6
    required = [x["requirement"][2:4] for x in document["reserve_products"].values()]
    np.testing.assert_allclose(starts[1].multipliers.reserve_products[:, :2], required)
    solves = len(starts)
    assert (rolled(document, 4, 2, folder=tmp_path), len(starts)) == (result, solves)


@pytest.mark.usefixtures("starts")
def test_a_leaking_store_keeps_enough_for_a_need_beyond_the_window():
    """It cannot charge, so it may sell only what would not be 20 MWh after eight hours."""
    leaking = store(charge_maximum=0, standing_loss=0.1, energy_t0=60, energy_final_minimum=20)
    result = rolled(small(demand=90, ev_fleets={"heat": leaking}), 2, 1)
    assert result["ev_fleets"]["heat"]["energy"][-1] == pytest.approx(20)
    assert sum(result["ev_fleets"]["heat"]["discharge"]) > 4


@pytest.mark.usefixtures("starts")
def test_a_cyclic_store_returns_to_the_level_that_the_note_names():
    lake = store(cyclic=1, inflow=[40, 0] * 4, discharge_efficiency=[0.9, 0.8] * 4)
    result = rolled(small(ev_fleets={"lake": lake}), 3, 2)
    assert "begins and ends with 50 MWh" in result["notes"][0]
    assert result["ev_fleets"]["lake"]["energy"][-1] == pytest.approx(50)


@pytest.mark.usefixtures("starts")
def test_a_cyclic_store_holds_down_reserve_in_the_last_period():
    down = {"direction": "down", "requirement": 5, "providers": ["battery"]}
    document = small(ev_fleets={"battery": store(cyclic=1)}, reserve_products={"down": down})
    assert rolled(document, 4, 2)["reserve_products"]["down"]["held"]["battery"][-1] >= 5 - 1e-6


@pytest.mark.usefixtures("starts")
def test_a_cyclic_store_returns_even_if_it_is_paid_to_charge():
    down = {"direction": "down", "requirement": 5, "providers": ["battery", "cheap"]}
    battery = store(cyclic=1, charge_cost=[0] * 7 + [-99])
    result = rolled(small(ev_fleets={"battery": battery}, reserve_products={"down": down}), 4, 2)
    assert result["ev_fleets"]["battery"]["energy"][-1] == pytest.approx(50)


@pytest.mark.parametrize(
    ("keys", "level"),
    [
        ({}, 50),
        ({"energy_final_minimum": 80}, 90),
        ({"charge_maximum": 0, "inflow": 1, "standing_loss": 0.1}, 5),  # it can keep 10 at most
        ({"driving_energy": [60, 0, 0, 0]}, 70),  # it needs 40 to begin with
        ({"driving_energy": [0, 0, 0, 60]}, 30),  # it can end with 60 at most
    ],
)
def test_a_cycle_begins_amid_the_levels_to_which_the_store_can_return(keys, level):
    assert cycle_level(fleet_limits(store(cyclic=1, **keys), 4, 1)) == pytest.approx(level)


@pytest.mark.parametrize(
    ("direction", "held", "stays"), [("up", 30, 1), ("up", 5, 0), ("down", 9, 0)]
)
def test_a_unit_may_not_stop_after_a_seam_with_reserve_over_its_shutdown_limit(
    direction, held, stays
):
    units = {"cheap": unit(0, 100, 10), "dear": unit(10, 100, 50, ramp_shutdown_limit=25)}
    products = {"fast": {"direction": direction, "requirement": [held] + [0] * 7}}
    case = jax.device_get(build_case(small(thermal_generators=units, reserve_products=products)))
    kept = dict.fromkeys(("charge", "discharge"), np.zeros((0, 1)))
    kept |= {"on": np.ones((2, 1)), "power": np.array([[10.0], [20]])}
    kept["thermal_held"] = np.array([[[0], [held]]])
    seam = windows.next_seam(case, 0, windows.first_seam(case), kept, np.ones(2, bool))
    assert by_milp(windows.window_of(case, 1, 2, seam)).on[1].tolist() == [stays, 0]


@pytest.mark.usefixtures("starts")
def test_an_emission_cap_follows_the_load_that_the_wind_leaves():
    """By demand, the calm first window would get 90 t of the 160 t that it needs, and shed load."""
    wind = {"power_output_minimum": 0, "power_output_maximum": [0] * 4 + [80] * 4}
    document = small(
        demand=80,
        thermal_generators={
            "coal": unit(0, 100, 0, fuel="coal", heat_rate=10),
            "gas": unit(0, 100, 0, fuel="gas", heat_rate=5),
        },
        renewable_generators={"wind": wind},
        fuels={
            "coal": {"price": 1, "emissions": {"CO2": 0.1}},
            "gas": {"price": [4, 4, 4, 6, 9, 9, 9, 9], "emissions": {"CO2": 0.1}},
        },
        budgets={"cap": {"emission": "CO2", "maximum": 180}},
        shortfall_prices={"unserved": 1000},
    )
    result = rolled(document, 4, 2)
    assert result["budgets"]["cap"]["used"] == pytest.approx(180)
    assert result["cost"] == pytest.approx(240 * 20 + 40 * 30 + 40 * 10)


def linked():
    """With all that crosses a seam."""
    ramps = {"ramp_up_limit": 40, "ramp_down_limit": 40, "ramp_shutdown_limit": 35}
    return small(
        reserves=[0, 5] * 4,
        thermal_generators={
            "cheap": unit(10, 60, 10, fuel="coal", heat_rate=1, power_output_t0="unknown", **ramps),
            "dear": unit(5, 100, 50, time_up_minimum=2, power_output_t0=10, **ramps),
            "old": unit(1, 5, 5, outage_from=6),
        },
        fuels={"coal": {"emissions": {"CO2": 1}}},
        ev_fleets={
            "vans": store(energy_t0=40, driving_energy=[0] * 6 + [50, 0], energy_final_minimum=9),
            "lake": store(cyclic=1, inflow=2, standing_loss=0.01, discharge_efficiency=0.9),
        },
        budgets={"cap": {"emission": "CO2", "maximum": 400}},
        reserve_products={"fast": {"requirement": 3}},
    )


def assert_close(tree, other):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), tree, other)


def test_steps_by_hand_see_the_windows_of_a_roll_also_when_traced(monkeypatch):
    seen = []

    def solve(case, *_):
        seen.append((case, by_milp(case)))
        return seen[-1][1]

    monkeypatch.setattr(host_loop, "solve", solve)
    result = rolled(linked(), 4, 1)
    stepper = ucjax.Stepper(build_case(linked()), 4)

    def step(seam, solution):
        cut = [stepper.window(seam, strict=strict) for strict in (True, False)]
        return stepper.advance(seam, solution), cut

    solutions = jax.tree.map(lambda *x: np.stack(x), *(solution for _, solution in seen))
    end, traced = jax.lax.scan(step, stepper.start(), solutions)
    assert not any(getattr(x, "weak_type", False) for x in end)
    traced = jax.device_get(traced)
    seam = stepper.start()
    for number, (window, solution) in enumerate(seen):
        before, (seam, cut) = seam, step(seam, solution)
        assert_close(cut[0].replace(about=window.about), window)
        assert_close(cut, jax.tree.map(operator.itemgetter(number), traced))
    assert len(seen) == seam.period == 5
    assert len(stepper.window(seam).demand) == 3
    assert np.isnan(jax.jit(lambda seam: stepper.window(seam).demand)(seam)[-1])

    last = stepper.advance(before, solution, 4)
    assert last.used == pytest.approx([result["budgets"]["cap"]["used"]])
    with pytest.raises(ucjax.InputError, match="after period 8, and the case has 8"):
        stepper.window(last)


def test_a_gradient_crosses_a_seam():
    stepper = ucjax.Stepper(build_case(linked()), 4)
    solution = by_milp(stepper.window(stepper.start()))

    def state(power, energy):
        changed = dataclasses.replace(solution, power=power, energy=energy)
        window = stepper.window(stepper.advance(stepper.start(), changed, 2), strict=False)
        return window.budgets.maximum[0] + 10 * window.fleets.energy_t0[0]

    by_power, by_energy = jax.jit(jax.grad(state, (0, 1)))(solution.power, solution.energy)
    assert (by_power[0].tolist(), by_energy[0].tolist()) == ([-1, -1, 0, 0], [0, 10, 0, 0])


def test_a_stepper_refuses_what_does_not_fit():
    case = build_case(small())
    stepper = ucjax.Stepper(case, 2)
    seam, solution = stepper.start(), by_milp(stepper.window(stepper.start()))
    for call, message in [
        (lambda: ucjax.Stepper(case, 9), "periods is 9; expected a plain whole number from 1 to 8"),
        (lambda: jax.jit(lambda x: ucjax.Stepper(x, 2))(case), "cannot be made of a traced case"),
        (lambda: stepper.advance(seam, solution, 3), "from 1 to 2"),
        (lambda: stepper.advance(seam, jax.tree.map(lambda x: np.stack([x]), solution)), "vmap"),
    ]:
        with pytest.raises(ucjax.InputError, match=message):
            call()
