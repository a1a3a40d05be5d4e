"""Networks that the real PyPSA builds, exports, and solves with HiGHS."""

import contextlib
import shutil

import jax
import numpy as np
import pandas as pd
import pypsa
import pytest
from helpers import milp_bracket
from hypothesis import given, settings
from hypothesis import strategies as st
from manual import blocks
from pypsa_cases import pypsa_optimum as optimum
from saved_forms import FORMS, resave
from test_tables import damaged

import ucjax
from ucjax.formats.case_source import read_case
from ucjax.formats.library import write_to_pypsa
from ucjax.formats.read_options import ReadOptions

# PyPSA and its libraries warn of their own deprecations, and its export leaves files open.
OTHERS_WARNINGS = [f"ignore::{kind}Warning" for kind in ("Future", "Deprecation", "Resource")]
pytestmark = pytest.mark.filterwarnings(*OTHERS_WARNINGS)
PERIODS = 12


def network(seed, minutes=30):
    """All seeds give a case of one shape, which compiles once."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=PERIODS, freq=f"{minutes}min"))
    n.snapshot_weightings = n.snapshot_weightings * (minutes / 60)
    n.snapshot_weightings["objective"] *= rng.uniform(1, 3, PERIODS).round(2)

    def series(low, high):
        return rng.uniform(low, high, PERIODS).round(2)

    n.add("Bus", "grid")
    wave = 1 - np.cos(np.linspace(0, 6, PERIODS))
    n.add("Load", "town", bus="grid", p_set=(series(130, 170) + 110 * wave).round(1))
    n.add("Load", "1", bus="grid", p_set=40)
    for name, size, price in (("coal", 220, 20), ("gas é", 150, 35), ("7", 90, 60)):
        n.add(
            "Generator",
            name,
            bus="grid",
            committable=True,
            p_nom=size,
            p_min_pu=0.3,
            p_max_pu=series(0.85, 1),
            marginal_cost=price * series(0.9, 1.1),
            stand_by_cost=2 * size,
            start_up_cost=rng.integers(100, 900),
            shut_down_cost=rng.integers(10, 90),
            min_up_time=rng.integers(4),
            min_down_time=rng.integers(3),
            up_time_before=2 * (name == "coal"),
            **{f"ramp_limit_{x}": 0.35 for x in ("up", "down")},
            **{f"ramp_limit_{x}": 0.6 for x in ("start_up", "shut_down")},
        )
    n.add("Generator", "nuclear", bus="grid", p_nom=60, p_min_pu=0.5, ramp_limit_up=0.1, p_init=31)
    n.add("Generator", "wind", bus="grid", p_nom=80, p_max_pu=series(0, 1), marginal_cost=1)
    n.add("Generator", "import", bus="grid", p_nom=300, marginal_cost=200)
    n.add(
        "StorageUnit",
        "battery",
        bus="grid",
        p_nom=30,
        max_hours=2,
        efficiency_store=0.9,
        efficiency_dispatch=0.95,
        state_of_charge_initial=20,
    )
    return n


def exported(n, path, **options):
    n.export_to_csv_folder(path)
    return read_case(path, ReadOptions(**options))


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    network(0).export_to_csv_folder(path := tmp_path_factory.mktemp("export"))
    return path


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "minutes"), [(0, 30), (1, 15), (2, 120)])
def test_our_cost_is_within_a_thousandth_of_pypsa_s(tmp_path, seed, minutes):
    n = network(seed, minutes)
    n.export_to_csv_folder(tmp_path)
    case = ucjax.load(tmp_path)
    solution = ucjax.solve(case)
    assert solution.cost == pytest.approx(optimum(n), rel=1e-3)
    assert solution.lower_bound <= n.objective * (1 + 1e-6)
    jax.tree.map(np.testing.assert_array_equal, ucjax.load(network(seed, minutes)), case)


@pytest.mark.slow
def test_pypsa_accepts_the_schedule_that_is_written_back():
    example = {"ucjax": ucjax, "network": network(0)}
    exec(*blocks("other_tools.md", "python"), example)
    n, case, solution = (example[name] for name in ("network", "case", "solution"))
    supply = n.generators_t.p.sum(axis=1) + n.storage_units_t.p.sum(axis=1)
    np.testing.assert_allclose(supply, n.loads_t.p.sum(axis=1), atol=1e-3)
    assert n.statistics.opex().sum() == pytest.approx(float(solution.cost))

    theirs = network(0)
    model = theirs.optimize.create_model(include_objective_constant=False)
    on = n.generators_t.status.rename_axis(columns="name").stack().to_xarray()
    model.add_constraints(model["Generator-status"] == on.sel(name=list(n.generators_t.status)))
    theirs.optimize.solve_model(log_to_console=False)
    assert theirs.objective == pytest.approx(float(solution.cost), rel=1e-5)
    # Where a unit is free to move in both directions, the price is its marginal cost.
    prices, costs = n.buses_t.marginal_price["grid"], n.generators_t.marginal_cost
    assert np.isclose(costs, prices.to_numpy()[:, None], rtol=1e-4).any()

    n.remove("Generator", "wind")
    with pytest.raises(ucjax.InputError, match="not those of this case"):
        write_to_pypsa(n, case, solution)


def rarer_features():
    n = network(3, 60)
    n.snapshot_weightings.loc[:, :] = 3.0
    n.generators_t.p_max_pu.loc[n.snapshots[4:6], "7"] = 0
    n.generators.loc["gas é", ["up_time_before", "down_time_before", "min_down_time"]] = 1, 1, 3
    n.generators.loc["coal", "p_init"] = 40
    n.generators_t.p_set["coal"] = [np.nan] * (PERIODS - 1) + [100]
    n.storage_units.loc["battery", "marginal_cost"] = 2
    n.storage_units_t.state_of_charge_set["battery"] = [np.nan] * (PERIODS - 1) + [45]
    n.add("Generator", "export", bus="grid", p_nom=25, sign=-1, marginal_cost=-30)
    n.add("Generator", "closed", bus="grid", p_nom=500, active=False)
    n.add("Store", "tank", bus="grid", e_nom=70, e_min_pu=0.1, e_initial=30)
    return n


def without_commitment():
    n = network(4)
    n.remove("Generator", ["coal", "gas é", "7", "nuclear"])
    n.generators.loc["import", "p_nom"] = 500
    return n


@pytest.mark.slow
@pytest.mark.parametrize("make", [rarer_features, without_commitment])
def test_the_case_has_the_optimum_of_the_network(tmp_path, make):
    assert milp_bracket(exported(n := make(), tmp_path))[1] == pytest.approx(optimum(n), rel=2e-5)


def test_quadratic_costs_and_the_ramp_rule_that_differs(tmp_path):
    n = network(0, 60)
    n.snapshot_weightings.loc[:, :] = 1.0
    n.generators.loc["coal", ["marginal_cost_quadratic", "ramp_limit_start_up"]] = 0.01, np.nan
    case = exported(n, tmp_path)
    assert case["thermal_generators"]["coal"]["quadratic_production"]["quadratic"] == 0.01
    assert "force a high output on coal just before a stop" in case["notes"][-1]


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_is_the_same_case(export, tmp_path, form):
    for path in shutil.copytree(export, tmp_path / "n").glob("*.csv"):
        resave(path, form)
    assert read_case(tmp_path / "n") | {"notes": 0} == read_case(export) | {"notes": 0}


def test_buses_are_pooled_only_on_request(tmp_path):
    n = network(0)
    demand = ucjax.load(n).demand
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="grid", bus1="far", x=0.1, s_nom=5)
    n.loads.loc["1", "bus"] = "far"
    assert ucjax.load(n).names.buses == ("grid", "far")
    case = ucjax.load(n, ignore_network=True)
    np.testing.assert_array_equal(case.demand, demand)
    assert case.about.notes[0].startswith("The network was ignored")

    n.add("Bus", "cars")
    n.add("Link", "charger", bus0="grid", bus1="cars", p_nom=9, efficiency=0.9)
    n.add("Load", "driving", bus="cars", p_set=3)
    with pytest.raises(ucjax.InputError, match=r"conversion between buses.*\(charger\)"):
        exported(n, tmp_path, ignore_network=True)


def test_all_that_is_not_modelled_or_wrong_comes_in_one_message(tmp_path):
    n = network(0)
    n.generators.loc["wind", "p_nom_extendable"] = True
    n.generators.loc["import", "p_min_pu"] = 2
    n.storage_units.loc["battery", ["marginal_cost_storage", "p_set"]] = 2, 1
    n.generators_t.ramp_limit_up["coal"] = np.linspace(0.3, 0.4, PERIODS)
    n.add("GlobalConstraint", "co2", type="fairness")
    n.loads_t.p_set.iloc[3, 0] = np.nan
    for read in (lambda: ucjax.load(n), lambda: exported(n, tmp_path)):
        with pytest.raises(ucjax.InputError) as caught:
            read()
        for part in (
            *("capacity expansion (wind)", "marginal_cost (battery)", "storage power (battery)"),
            *("vary in time (coal)", "limit (co2)", "minimum 600 is above", "expected a"),
        ):
            assert part in str(caught.value)


def test_a_misspelt_attribute_is_pointed_out(tmp_path):
    n = network(0)
    n.generators["marginal_costs"] = 5
    assert "was 'marginal_cost' meant?" in exported(n, tmp_path)["notes"][0]


@settings(max_examples=40)
@given(st.data())
def test_a_damaged_export_is_a_case_or_an_input_error(export, tmp_path_factory, data):
    path = shutil.copytree(export, tmp_path_factory.mktemp("damaged") / "n")
    file = data.draw(st.sampled_from(sorted(path.glob("*.csv"))))
    file.write_bytes(damaged(file.read_bytes(), data))
    with contextlib.suppress(ucjax.InputError):
        assert read_case(path)["thermal_generators"]
