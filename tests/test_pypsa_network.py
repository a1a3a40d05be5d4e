"""Lines, transformers and links that the real PyPSA builds, exports and solves."""

import logging
from types import SimpleNamespace

import jax
import numpy as np
import pypsa
import pytest
from helpers import milp_bracket
from test_pypsa import OTHERS_WARNINGS, exported, optimum

import ucjax
from ucjax.formats.case_document import case_document

pytestmark = pytest.mark.filterwarnings(*OTHERS_WARNINGS)


def meshed():
    """Two voltage levels in a loop, and a meshed DC grid behind links."""
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.snapshot_weightings["objective"] = [1.0, 2.0, 3.0]
    n.add("Bus", ["a", "b", "c"], v_nom=380, x=[1, 2, 3], y=5)
    n.add("Bus", ["d", "e"], v_nom=110)
    n.add("Bus", ["p", "q", "r"], v_nom=200, carrier="DC")
    n.add("LineType", "own", x_per_length=0.3, r_per_length=0.03)
    n.add("Line", "1", bus0="a", bus1="b", x=20, s_nom=100, s_max_pu=[1, 0.6, 0.8])
    n.add("Line", "2", bus0="b", bus1="c", type="own", length=90, num_parallel=2, s_nom=np.inf)
    standard = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "3", bus0="a", bus1="c", type=standard, length=150, x=1, s_nom=500)
    n.add("Line", "4", bus0="d", bus1="e", x=4, s_nom=60)
    n.add("Transformer", "1", bus0="b", bus1="d", type="160 MVA 380/110 kV", tap_position=3)
    shifter = {"x": 0.1, "s_nom": 200, "tap_ratio": 1.1, "phase_shift": [2, -1, 0]}
    n.add("Transformer", "2", bus0="c", bus1="e", **shifter)
    sides = {"bus0": list("pqp"), "bus1": list("qrr"), "r": [1, 2, 4], "s_nom": [50, 50, 12]}
    n.add("Line", ["pq", "qr", "pr"], x=1, **sides)
    n.add("Link", "in", bus0="a", bus1="p", p_nom=np.inf, efficiency=0.9, marginal_cost=[1, 2, 1])
    n.add("Link", "out", bus0="e", bus1="r", p_nom=40, p_min_pu=-1, p_set=[np.nan, np.nan, -5])
    n.add("Generator", "coal", bus="a", p_nom=600, marginal_cost=20)
    n.add("Generator", "gas", bus="c", p_nom=300, marginal_cost=50)
    n.add("Generator", "oil", bus="d", p_nom=300, marginal_cost=90)
    n.add("Load", "city", bus="b", p_set=[120, 150, 90])
    n.add("Load", "town", bus="d", p_set=[80, 110, 170])
    n.add("Load", "mill", bus="e", p_set=30)
    return n


@pytest.fixture(scope="module")
def solved():
    optimum(n := meshed())
    return n


@pytest.mark.slow
def test_the_case_has_the_optimum_of_the_network(solved):
    document = case_document(ucjax.load(meshed()))
    assert milp_bracket(document)[1] == pytest.approx(solved.objective, rel=1e-7)
    assert solved.buses_t.marginal_price.round(3).nunique(axis=1).min() > 3  # lines bind


def test_reactances_are_pypsa_s():
    case = ucjax.load(n := meshed())
    n.calculate_dependent_values()
    theirs = [*n.lines.x_pu_eff[:4], *n.lines.r_pu_eff[4:], *n.transformers.x_pu_eff]
    np.testing.assert_allclose(np.divide(case.topology.reactance, case.topology.base_mva), theirs)
    assert case.names.lines[-3:] == ("pr", "Transformer 1", "Transformer 2")


@pytest.mark.slow
def test_a_folder_and_a_netcdf_file_are_the_same_case(tmp_path):
    meshed().export_to_csv_folder(tmp_path / "folder")
    meshed().export_to_netcdf(file := tmp_path / "network.nc")
    for path in (tmp_path / "folder", file):
        jax.tree.map(np.testing.assert_array_equal, ucjax.load(path), ucjax.load(meshed()))
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(ucjax.InputError, match=r"network\.nc: cannot be read as PyPSA's netCDF"):
        ucjax.load(file)


@pytest.mark.slow
def test_opening_a_netcdf_file_leaves_the_logging_alone(tmp_path, monkeypatch):
    meshed().export_to_netcdf(file := tmp_path / "network.nc")
    with monkeypatch.context() as patch:
        patch.setattr(root := logging.getLogger(), "handlers", [])
        level = root.level
        ucjax.load(file)
        assert (root.handlers, root.level) == ([], level)


@pytest.mark.slow
def test_pypsa_s_own_answer_is_written_back_as_pypsa_writes_it(solved):
    case = ucjax.load(n := meshed())
    power, none = solved.generators_t.p, np.empty((0, 3))
    prices = solved.buses_t.marginal_price.to_numpy().T * [1, 2, 3]
    solution = SimpleNamespace(
        cost=solved.objective,
        on=np.ones((1, 3)),
        power=power[list(case.names.thermal)].to_numpy().T,
        renewable_power=power[list(case.names.renewables)].to_numpy().T,
        **dict.fromkeys(("charge", "discharge", "energy"), none),
        line_flow=np.hstack([solved.lines_t.p0, solved.transformers_t.p0]).T,
        link_flow=solved.links_t.p0.to_numpy().T,
        prices=SimpleNamespace(marginal=prices.mean(0)),
        network=SimpleNamespace(marginal=prices),
        spill=None,
        budgets=None,
    )
    ucjax.write_to_pypsa(n, case, solution)
    written = [(kind, key) for kind in ("lines", "transformers", "links") for key in ("p0", "p1")]
    for kind, key in [*written, ("buses", "marginal_price")]:
        ours, theirs = (x.components[kind].dynamic[key] for x in (n, solved))
        np.testing.assert_allclose(ours, theirs[ours.columns], atol=1e-9)
    n.remove("Line", "4")
    with pytest.raises(ucjax.InputError, match="not those of this case"):
        ucjax.write_to_pypsa(n, case, solution)


def test_all_that_is_not_modelled_or_wrong_comes_in_one_message(tmp_path):
    n = meshed()
    n.remove("Link", "in")
    n.lines.loc["1", ["x", "v_ang_max"]] = 0, 30
    n.lines.loc["2", "type"] = "unheard of"
    n.lines.loc["3", "s_nom_extendable"] = True
    n.lines.loc["4", "bus1"] = "p"
    n.transformers.loc["2", "phase_shift_max"] = 9
    n.links.loc["out", "ramp_limit_up"] = 0.5
    for read in (lambda: ucjax.load(n), lambda: exported(n, tmp_path)):
        with pytest.raises(ucjax.InputError) as caught:
            read()
        for part in (
            *("x: must not be 0", "angle differences (1)", "line_types has no 'unheard of'"),
            *("expansion (3)", "bus of 'AC' to one of 'DC'", "optimised (2)", "cost (out)"),
        ):
            assert part in str(caught.value)
    n.remove("Link", "out")
    assert ucjax.load(n, ignore_network=True).demand.tolist() == [230, 290, 290]
