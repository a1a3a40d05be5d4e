"""Reserve products, storage, flexible demand and fuels as tables."""

import json

import pytest
from mixed_cases import mixed_case
from test_tables import AWKWARD, meaning, read, refusal

from ucjax import InputError
from ucjax.cli.main import main
from ucjax.formats.asset_groups import split_case
from ucjax.formats.case_source import read_as_written
from ucjax.formats.tables.template import full_template, network_template
from ucjax.formats.tables.writer import write_tables

HOURS = list(range(1, 25))
STORE = "name,max charge,max discharge,Emax,E0{}\nB,5,5,20,10{}\n".format
BURNER = "name,Pmin,Pmax,IS,fuel,heat rate (GJ/MWh)\nA,10,100,4,gas,8\n"
PRODUCTS = "name,requirement\nspin,5\n"


def with_every_key():
    """Owners of different kinds share the names gas and cable."""
    case = network_template(full_template())
    coal, gas, peaker = case["thermal_generators"].values()
    del coal["quadratic_production"], coal["heat_rate"], peaker["quadratic_production"]
    coal["fuel_use"] = [{"mw": 150, "fuel": 1500}, {"mw": 450, "fuel": 4400}]
    coal["startup"] = [{"lag": 0, "fuel": 70}, {"lag": 9, "cost": HOURS, "fuel": 90}]
    gas |= {"emissions": {"co2": 0.4, "NOx (kg)": 2}, "power_output_maximum": [250] * 23 + [200]}
    gas["startup"] = peaker["startup"] = [{"lag": 0, "cost": HOURS}]
    case["renewable_generators"]["solar"]["fuel"] = "sun"
    shares = [x / 25 for x in HOURS]
    case["storage"]["battery"] |= {"fuel": "lithium", "inflow": HOURS, "charge_cost": HOURS}
    case["storage"]["reservoir"] |= {"standing_loss": shares, "discharge_efficiency": shares}
    case["flexible_demand"]["cable"] = {"maximum": HOURS, "price": HOURS, "bus": "city"}
    case["fuels"] |= {"cable": {"price": shares}, "None": {}}
    case["fuels"]["gas"]["price"] = HOURS
    case["emission_prices"] |= {"NOx (kg)": shares}
    case["budgets"] |= {"own": {"per_mwh": {"battery": 1}, "minimum": 0}}
    case["reserve_products"] |= {
        "gas": {"requirement": HOURS, "shortfall_price": HOURS, "duration_hours": 0.5},
        "cold": {"requirement": 1, "providers": [], "offline": {"gas": 9}},
    }
    case["reserve_products"]["cold"]["counts_toward"] = ["gas", "replacement"]
    case["lines"]["north-city"]["overload_price"] = HOURS
    case["lines"]["north-coast"]["overload_price"] = 7
    case["interfaces"]["north-city"] = case["interfaces"]["into the city"] | {
        "overload_price": shares
    }
    return case


def trip(path, case):
    write_tables(path, case)
    return read_as_written(path)


@pytest.mark.parametrize("target", ["tables", "case.xlsx"])
def test_every_key_survives_a_round_trip(tmp_path, target):
    case = with_every_key()
    assert trip(tmp_path / target, case) == case | {"format_version": 1}


@pytest.mark.parametrize("seed", range(4))
def test_random_cases_survive_a_round_trip(tmp_path, seed):
    case = split_case(mixed_case(seed))
    assert meaning(trip(tmp_path / "tables", case)) == meaning(case)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_names_survive_a_round_trip(tmp_path, name):
    text = json.dumps(full_template())
    for old in ("co2", "coal", "replacement", "battery"):
        text = text.replace(f'"{old}"', json.dumps(name if old != "battery" else f"{name}2"))
    case = json.loads(text)
    assert trip(tmp_path / "tables", case) == case | {"format_version": 1}


def test_the_full_template_goes_to_json_and_to_a_milp(tmp_path):
    book, copy, milp = (tmp_path / name for name in ("a.xlsx", "b.json", "c.lp"))
    assert main(["template", "--full", "--out", str(book)]) == 0
    assert main(["convert", str(book), "--out", str(copy)]) == 0
    assert json.loads(copy.read_text()) == full_template() | {"format_version": 1}
    assert main(["convert", str(book), "--out", str(milp)]) == 0
    assert "reservoir" in milp.read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"later_key": 1}, "the key 'later_key'"),
        ({"storage": {"B": {"later_key": 1}}}, "later_key of 'B'"),
        ({"storage": {"B": {"energy_t0": HOURS}}}, "energy_t0 of 'B'"),
        ({"storage": {"B": {"fuel": "n/a"}}}, "the fuel 'n/a' of 'B'"),
        ({"fuels": {"": {}}}, "a fuel whose name is empty"),
        ({"reserve_products": {"a": {"counts_toward": ["b;", "c"]}}}, "counts_toward of 'a'"),
    ],
)
def test_what_tables_cannot_hold_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"a table cannot hold {message}"):
        write_tables(tmp_path / "tables", full_template() | changes)
    assert not (tmp_path / "tables").exists()


@pytest.mark.parametrize(
    ("tables", "is_storage"),
    [
        ({"storage": STORE("", "")}, False),
        ({"batteries": STORE(",fuel", ",lithium")}, False),
        ({"storage": STORE("", ""), "fleets": "name\n"}, True),
        ({"batteries": STORE(",standing loss", ",1%")}, True),
    ],
)
def test_a_storage_table_of_an_earlier_release_stays_a_fleet(tmp_path, tables, is_storage):
    assert read(tmp_path, **tables)["ev_fleets"]["B"].get("is_storage", False) == is_storage


def test_a_table_of_fuels_in_the_users_own_layout_still_does_no_harm(tmp_path):
    case = read(tmp_path, fuels="Fuel,Supplier\ngas,pipe\n")
    assert "fuels" not in case
    assert "fuels was not read" in case["notes"][0]


def test_tables_as_a_user_types_them(tmp_path):
    case = read(
        tmp_path,
        BURNER,
        fuels="Fuel,Price ($/GJ),CO2: emissions\ngas,4,0.05\n",
        emission_prices="pollutant,price\nCO2,30\n",
        reserve_products="Product,Requirement,Direction,Response time (s),Counts towards\n"
        "fast,1,Up,30,spin\nspin,,,,\n",
        reserve_offline="product,unit,offline (kW)\nSpin,a,500\n",
        series="gas: price,spin: requirement\n,2\n6,3\n",
    )
    assert case["fuels"] == {"gas": {"price": [4, 6], "emissions": {"CO2": 0.05}}}
    assert case["emission_prices"] == {"CO2": 30}
    fast = {"requirement": 1, "direction": "up", "response_minutes": 0.5, "counts_toward": ["spin"]}
    spin = {"requirement": [2, 3], "offline": {"A": 0.5}}
    assert case["reserve_products"] == {"fast": fast, "spin": spin}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"units": BURNER, "fuels": "name,price ($/MMBtu)\ngas,4"}, "measured in two ways"),
        ({"units": BURNER, "fuels": "name,price\ngas,-4"}, "line 2 ('gas'): price: expected gr"),
        ({"units": "Pmin,Pmax,IS,linear,fuel price\n1,99,1,1,3"}, "needs a heat rate beside it"),
        ({"units": "Pmin,Pmax,IS,linear,count\n1,99,1,1,1.5"}, "count: expected a whole number"),
        ({"flexible_demand": "name,maximum\nD,5"}, "needs a column 'price'"),
        ({"emission_prices": "name,price\nco2,"}, "line 2 ('co2'): price: is empty"),
        ({"reserve_providers": "product,asset\nspin,A"}, "needs a table 'reserve_products'"),
        (
            {"reserve_products": PRODUCTS, "reserve_providers": "product,asset\nspni,A"},
            "line 2: there is no product 'spni'",
        ),
        (
            {"reserve_products": PRODUCTS, "reserve_providers": "product,asset\nspin,A\nspin,Z"},
            "reserve_providers.csv: line 3 ('Z')",
        ),
        (
            {
                "fuels": "name\nx",
                "flexible_demand": "name,max,price\nx,1,1",
                "series": "x: price\n1\n2",
            },
            "a flexible demand and a fuel have this name",
        ),
    ],
)
def test_faults_name_the_place_and_the_cause(tmp_path, tables, message):
    assert message in refusal(tmp_path, **tables)


def test_a_row_of_totals_is_no_reserve_product_unless_others_count_toward_it(tmp_path):
    rows = "name,requirement,counts_toward\nspin,5,{0}\nslow,7,{0}\ntotal,12,\n".format
    assert "('total'): adds up the rows" in refusal(tmp_path, reserve_products=rows(""))
    case = read(tmp_path, reserve_products=rows("total"))
    assert case["reserve_products"]["total"]["requirement"] == 12
