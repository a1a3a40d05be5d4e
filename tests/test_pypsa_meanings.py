"""Small networks that are easy to misread. The real PyPSA exports each, and says what it costs."""

from types import SimpleNamespace

import numpy as np
import pypsa
import pytest
from helpers import milp_bracket
from test_pypsa import OTHERS_WARNINGS, exported, optimum

import ucjax
from ucjax.formats.case_source import read_case

pytestmark = pytest.mark.filterwarnings(*OTHERS_WARNINGS)
COMMITTED = {"committable": True, "p_min_pu": 0.3}


def network(load=(50, 80, 60), bus="b", **generators):
    n = pypsa.Network()
    n.set_snapshots(range(len(load)))
    n.add("Bus", bus)
    n.add("Load", "town", bus=bus, p_set=list(load))
    n.add("Generator", "peak", bus=bus, p_nom=900, marginal_cost=100)
    for name, keys in generators.items():
        n.add("Generator", name, **{"bus": bus, "p_nom": 100, "marginal_cost": 10} | keys)
    return n


def agreed(n, tmp_path):
    """The case, once it is seen to have PyPSA's optimum."""
    case = exported(n, tmp_path)
    assert milp_bracket(case)[1] == pytest.approx(optimum(n))
    return case


@pytest.mark.parametrize("periods", [1, 3])
def test_units_that_are_out_all_day_or_start_above_their_maximum(tmp_path, periods):
    n = network(
        [150] * periods,
        out=COMMITTED | {"p_max_pu": [0.0] * periods},
        low=COMMITTED | {"p_max_pu": 0.2},
        derated=COMMITTED | {"p_max_pu": 0.8, "p_init": 100, "ramp_limit_down": 0.9},
    )
    assert "under p_min_pu: out, low." in agreed(n, tmp_path)["notes"][0]


@pytest.mark.parametrize(
    "keys",
    [
        {"committable": True, "ramp_limit_up": 1.0, "ramp_limit_down": 1.0, "p_min_pu": 0.1},
        {"committable": True, "ramp_limit_start_up": 0.2},
        {"ramp_limit_start_up": 0.2, "ramp_limit_shut_down": 0.2},
    ],
)
def test_the_unset_one_of_two_ramp_limits_is_p_nom(tmp_path, keys):
    coal = {"p_max_pu": 1.5, "up_time_before": 0} | keys
    assert milp_bracket(agreed(network([150, 150, 0, 150], coal=coal), tmp_path))[1] > 4500


def shedding():
    shed = {"p_nom": np.inf, "marginal_cost": 1000, "p_max_pu": [0, 0.01, 1]}
    return network([50, 2800, 60], shed=shed)


def trading():
    n = network(buy={"p_nom": np.inf})
    n.add("Bus", "abroad")
    n.add("Line", "tie", bus0="b", bus1="abroad", x=0.1, s_nom=50_000)
    n.add("Generator", "sell", bus="abroad", p_nom=np.inf, sign=-1, marginal_cost=-11)
    return n


def storing():
    n = network([0, 900, 900, 900], cheap={"p_nom": np.inf, "p_max_pu": [1, 0, 0, 0]})
    n.add("Store", "tank", bus="b", e_nom=np.inf, e_initial=30)
    return n


@pytest.mark.parametrize("make", [shedding, trading, storing])
def test_an_infinite_size_never_binds(tmp_path, make):
    assert "The infinite size of" in agreed(make(), tmp_path)["notes"][0]


def test_an_infinite_battery_is_read_and_an_infinite_unit_refused(tmp_path):
    n = storing()
    n.remove("Store", "tank")
    n.add("StorageUnit", "battery", bus="b", p_nom=np.inf, efficiency_store=0.5)
    assert milp_bracket(exported(n, tmp_path))[1] == pytest.approx(2700 / 0.5 * 10)
    with pytest.raises(ucjax.InputError, match="coal: p_nom: is infinite, so it cannot be"):
        ucjax.load(network(coal=COMMITTED | {"p_nom": np.inf}))


def test_attributes_of_one_s_own_are_not_taken_for_pypsa_s(tmp_path):
    n = network(coal={})
    own = {"Active": ["yes", "no"], "P_nom": 1, "p_nom (kW)": 2, "marginal_cost_$/MWh": 3}
    for heading, values in (own | {"Name": "x", "p min pu": 1}).items():
        n.generators[heading] = values
    (tmp_path / "generators-P_max_pu.csv").write_text(",coal\n0,0\n1,0\n2,0\n")
    notes = " ".join(agreed(n, tmp_path)["notes"])
    assert "'Active' of generators.csv is ignored, as in PyPSA" in notes
    assert "generators-P_max_pu.csv is ignored" in notes


def test_a_unit_that_is_added_to_a_heading_is_read_with_a_note(tmp_path):
    network(coal={}).export_to_csv_folder(tmp_path)
    file = tmp_path / "generators.csv"
    file.write_text(file.read_text().replace("p_nom", "p_nom (GW)"))
    case = read_case(tmp_path)
    assert case["renewable_generators"]["coal"]["power_output_maximum"] == 100_000
    assert "not spelt as PyPSA needs" in case["notes"][0]


@pytest.mark.parametrize("mark", "|;\t,")
def test_names_may_hold_what_parts_the_cells_of_other_files(tmp_path, mark):
    bus, plant = f"DE{mark}north{mark}1", mark.join(["Gas", "CCGT", "w/o CCS", "2", "3"])
    case = exported(network(bus=bus, **{plant: {"p_max_pu": [0.2, 0.3, 0.4]}}), tmp_path)
    assert case["renewable_generators"][plant]["power_output_maximum"] == [20, 30, 40]
    assert case["demand"] == [50, 80, 60]


@pytest.mark.parametrize(
    ("objective", "stores", "factor"),
    [(365, 1, "365 times"), ([2, 4, 6], 2, "from 1 to 3, by snapshot, times"), (3, 3, None)],
)
def test_a_weighting_that_scales_the_prices_is_noted(objective, stores, factor):
    n = network()
    n.snapshot_weightings["objective"], n.snapshot_weightings["stores"] = objective, stores
    notes = ucjax.load(n).about.notes
    assert [f"prices are {factor} PyPSA's" in note for note in notes] == [True] * bool(factor)


def test_an_inactive_unit_hides_no_cost_from_pypsa_s_statistics():
    n = network(coal=COMMITTED | {"stand_by_cost": 5}, closed=COMMITTED | {"active": False})
    idle, power = np.zeros((0, 3)), np.array([[50.0, 80, 60]])
    solution = SimpleNamespace(
        **dict.fromkeys(("charge", "discharge", "energy"), idle),
        cost=1915,
        on=power > 0,
        power=power,
        renewable_power=0 * power,
        prices=SimpleNamespace(marginal=np.full(3, 10)),
        **dict.fromkeys(("network", "spill", "budgets")),
    )
    ucjax.write_to_pypsa(n, ucjax.load(n), solution)
    assert n.statistics.opex().sum() == pytest.approx(1915)
    assert n.generators_t.status.sum().to_dict() == {"coal": 3, "closed": 0}
