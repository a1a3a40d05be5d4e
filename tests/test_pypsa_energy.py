"""PyPSA's storage, global constraints and limits on energy. PyPSA says what each network costs."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import milp_bracket
from milp import Model
from pypsa_cases import seeded_network
from saved_forms import resave
from test_pypsa import OTHERS_WARNINGS, exported, optimum
from test_pypsa_meanings import agreed, network

import ucjax
from ucjax.formats.case_document import case_document
from ucjax.formats.case_source import read_case

pytestmark = pytest.mark.filterwarnings(*OTHERS_WARNINGS)
LOAD = (150, 20, 40, 160)  # coal has 100 MW, so storage is worth 90 per MWh


def weighted(**generators):
    """Each weighting has its own value, so that none can stand in for another."""
    n = network(LOAD, **generators)
    for column, weights in {"stores": 2.0, "generators": 3.0, "objective": [1.0, 2, 1, 3]}.items():
        n.snapshot_weightings[column] = weights
    return n


def with_storage():
    n = weighted(coal={})
    rates = {"efficiency_store": [0.9, 0.8, 0.7, 0.9], "efficiency_dispatch": [0.9, 1, 1, 0.8]}
    units = {
        "cyclic": {"cyclic_state_of_charge": True, "state_of_charge_initial": 9, **rates},
        "lossy": {"state_of_charge_initial": 5, "standing_loss": [0.3, 0.1, 0.2, 0.05]},
        "dam": {"efficiency_store": 0, "inflow": [2, 30, 0, -1], "marginal_cost": [1, 2, 3, 4]},
    }
    for name, keys in units.items():
        n.add("StorageUnit", name, bus="b", p_nom=8, max_hours=2, **keys)
    n.add("Store", "tank", bus="b", e_nom=20, e_cyclic=True, standing_loss=0.1, carrier="heat")
    n.add("Store", "heap", bus="b", e_nom=20, e_initial=15, standing_loss=0.1)
    return n


def with_limits():
    n = weighted(
        coal={"carrier": "coal", "efficiency": 0.4},
        wood={"carrier": "wood", "marginal_cost": 20, "efficiency": 0.3},
        river={"marginal_cost": 1, "e_sum_max": 90},
        contract={"marginal_cost": 150, "e_sum_min": 30},
        pump={"sign": -1, "marginal_cost": -5, "p_nom": 9, "carrier": "pump"},
    )
    n.add("Carrier", ["coal", "gas", "wood"], co2_emissions=[0.3, 0.2, 0], dust=[0, 0, 2.0])
    # A stock of fuel, which has the carrier of its bus.
    n.add("Bus", "depot", carrier="gas")
    n.add("Store", "stock", bus="depot", e_nom=900, e_initial=900)
    n.add("Link", "turbine", bus0="depot", bus1="b", p_nom=40, efficiency=0.5, marginal_cost=9)
    dam = {"p_nom": 30, "p_min_pu": 0, "max_hours": 9, "state_of_charge_initial": 200}
    n.add("StorageUnit", "dam", bus="b", carrier="water", efficiency_dispatch=0.8, **dam)
    n.add("GlobalConstraint", "co2", sense="<=", constant=200)
    n.add("GlobalConstraint", "dust", carrier_attribute="dust", constant=900)
    for carrier, sense in (("water", "<="), ("pump", ">="), ("unused", "==")):
        limit = {"type": "operational_limit", "sense": sense, "constant": 50}
        n.add("GlobalConstraint", carrier, carrier_attribute=carrier, **limit)
    return n


def test_storage_has_pypsa_s_optimum(tmp_path):
    case = agreed(with_storage(), tmp_path)
    assert case["ev_fleets"]["tank"]["fuel"] == "heat"
    for part in ("overrides the initial level of cyclic", "taken by dam where efficiency_store"):
        assert part in str(case["notes"])


@pytest.fixture(scope="module")
def limited():
    optimum(n := with_limits())
    return n


def test_limits_on_energy_and_emissions_have_pypsa_s_optimum(tmp_path, limited):
    assert limited.global_constraints.mu.drop("unused").all()  # each one binds
    case = exported(with_limits(), tmp_path)
    assert milp_bracket(case)[1] == pytest.approx(limited.objective)
    assert "apply to no asset are left out, as in PyPSA: unused" in str(case["notes"])
    live = case_document(ucjax.load(with_limits()))["budgets"]
    assert list(live) == list(case["budgets"])
    for name, budget in case["budgets"].items():
        assert live[name]["per_mwh"] == pytest.approx(budget["per_mwh"])


def test_carriers_are_read_from_a_table_with_headings_in_capitals(tmp_path):
    budgets = exported(with_limits(), tmp_path)["budgets"]
    resave(tmp_path / "carriers.csv", "capitals")
    assert read_case(tmp_path)["budgets"] == budgets


def test_the_prices_of_global_constraints_and_the_spill_are_written_back(tmp_path, limited):
    n = with_limits()
    case, prices = ucjax.load(n), Model(exported(n, tmp_path)).budget_prices()

    def rows(kind):
        return np.zeros((len(getattr(case.names, kind)), len(LOAD)))

    solution = SimpleNamespace(
        cost=0,
        **dict.fromkeys(("on", "power"), rows("thermal")),
        **dict.fromkeys(("charge", "discharge", "energy"), rows("fleets")),
        renewable_power=rows("renewables"),
        spill=np.add(rows("fleets"), [[7], [0]]),
        line_flow=rows("lines"),
        link_flow=rows("links"),
        prices=SimpleNamespace(marginal=np.zeros(len(LOAD))),
        network=SimpleNamespace(marginal=rows("buses")),
        budgets=SimpleNamespace(price=prices),
    )
    ucjax.write_to_pypsa(n, case, solution)
    np.testing.assert_allclose(n.global_constraints.mu, limited.global_constraints.mu, rtol=1e-6)
    assert n.storage_units_t.spill["dam"].tolist() == [7] * len(LOAD)


@pytest.mark.slow
def test_a_seeded_network_has_pypsa_s_optimum(tmp_path):
    n = seeded_network(1, buses=3, units=3, periods=6)
    assert milp_bracket(exported(n, tmp_path))[1] == pytest.approx(optimum(n), rel=2e-5)


def test_limits_that_a_budget_cannot_express_are_named(tmp_path):
    n = with_limits()
    n.generators_t.efficiency["coal"] = [0.4, 0.4, 0.3, 0.4]
    n.generators.loc["wood", "efficiency"] = 0
    n.storage_units.loc["dam", ["inflow", "spill_cost"]] = 3, 1
    n.links.loc["turbine", "p_min_pu"] = -1
    n.add("GlobalConstraint", "own", type="fairness")
    n.add("GlobalConstraint", "soot", carrier_attribute="soot")
    n.add("GlobalConstraint", "less", sense="<", investment_period=2030)
    for read in (lambda: ucjax.load(n), lambda: exported(n, tmp_path)):
        with pytest.raises(ucjax.InputError) as caught:
            read()
        for part in (
            *("varies in time (coal)", "efficiency: expected a number other than 0"),
            *("varying efficiency (stock, dam)", "spilling inflow (dam)", "limit (own)"),
            *("no attribute 'soot'", "sense: expected <=", "investment periods (less)"),
        ):
            assert part in str(caught.value)
