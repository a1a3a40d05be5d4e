"""Results with reserve products, storage, flexible demand and fuels: files, money and views."""

import json

import numpy as np
import pytest
from milp import Model
from random_cases import operator_case
from reserve_answers import answer_from, priced_answer

import ucjax
from ucjax.cli.main import main
from ucjax.cli.summary import summary
from ucjax.formats.asset_groups import merged_case, merged_result
from ucjax.model.status import Status
from ucjax.report.result import TABLE_NAMES
from ucjax.results.document import dispatch_document, search_document
from ucjax.results.reasons.nearest_miss import nearest_miss
from ucjax.results.reasons.proven import proven_reasons
from ucjax.results.settlement.best_profit import Prices, best_of_group

RUN = {"method": "hybrid", "seed": 0}


def unit(low, high, **more):
    times = {"time_up_minimum": 1, "time_down_minimum": 1, "time_up_t0": 9, "time_down_t0": 0}
    return (
        {"power_output_minimum": low, "power_output_maximum": high, "unit_on_t0": 1} | times | more
    )


def case_file():
    """Coal costs 10 per MWh and gas 30. In period 2 the load needs gas, whose start costs 70."""
    off = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
    return {
        "time_periods": 2,
        "demand": [50, 140],
        "fuels": {"coal": {"price": 1, "emissions": {"co2": 0.1}}, "gas": {"price": 5}},
        "thermal_generators": {
            "A": unit(20, 100, fuel="coal", heat_rate=10),
            "B": unit(
                10, 80, fuel="gas", heat_rate=6, startup=[{"lag": 1, "cost": [500, 70]}], **off
            ),
        },
        "storage": {
            "<dam>": {"charge_maximum": 0, "discharge_maximum": 5, "energy_maximum": 0}
            | {"inflow": 8, "cyclic": 1},
        },
        "ev_fleets": {
            "cell": {
                "charge_maximum": 0,
                "discharge_maximum": 4,
                "energy_maximum": 9,
                "energy_t0": 9,
            }
        },
        "flexible_demand": {"smelter": {"maximum": 15, "price": 20}},
        "reserve_products": {
            "fast": {"requirement": 10, "providers": ["A", "cell"], "counts_toward": ["slow"]},
            "slow": {"requirement": 12},
            "<down>": {"requirement": [0, 90], "direction": "down", "providers": ["A"]}
            | {"shortfall_price": 3},
        },
    }


@pytest.fixture(scope="module")
def case():
    return merged_case(case_file())


@pytest.fixture(scope="module")
def result(case):
    return search_document(case, priced_answer(case), RUN)


def test_a_result_states_the_hand_worked_schedule(result):
    assert result["thermal_generators"]["A"]["power"] == pytest.approx([60, 94])
    assert result["flexible_demand"] == {"smelter": {"served": [15, 0]}}
    assert result["storage"]["<dam>"]["spill"] == pytest.approx([3, 3])
    assert (list(result["ev_fleets"]), result["renewable_generators"]) == (["cell"], {})
    assert result["system"]["renewable_available"] == [0, 0]
    assert result["unit_costs"]["B"] == {"starting_cost": 70, "running_cost": 41 * 30}
    assert result["fuels"]["coal"] == {
        "output": 154,
        "cost": 1540,
        "used": 1540,
        "emissions": {"co2": 154},
    }
    fast, down = (result["reserve_products"][name] for name in ("fast", "<down>"))
    assert (down["requirement"], down["shortfall"], down["price"][1]) == ([0, 90], [0, 16], 3)
    # One more MW of it moves a MW from coal to gas, and leaves the down product a MW shorter.
    assert (fast["held"]["A"][1], fast["price"][1]) == pytest.approx((6, 23))


def test_reserve_is_paid_and_only_the_start_is_an_uplift(result):
    settled = result["settlement"]["marginal"]
    assert settled["reserve_products"]["fast"] == pytest.approx({"A": 6 * 23, "cell": 4 * 23})
    assert settled["thermal_generators"]["A"]["revenue"] == 60 * 10 + 94 * 30 + 6 * 23 + 74 * 3
    assert settled["flexible_demand"]["smelter"]["profit"] == 15 * (20 - 10)
    assert settled["storage"]["<dam>"]["profit"] == 5 * (10 + 30)
    assert (settled["total"]["make_whole"], settled["total"]["lost_opportunity"]) == (70, 70)


def test_check_reads_the_file_back_and_finds_a_false_holding(result, tmp_path, capsys):
    def check(document):
        (tmp_path / "result.json").write_text(json.dumps(document))
        code = main(["check", str(tmp_path / "case.json"), str(tmp_path / "result.json")])
        return code, "".join(capsys.readouterr())

    (tmp_path / "case.json").write_text(json.dumps(case_file()))
    assert check(result)[0] == 0
    products = result["reserve_products"]
    false = products | {"fast": {"held": {"cell": [10, 10]}}}
    assert "cell: holds more up reserve" in check(result | {"reserve_products": false})[1]
    assert "storage > <dam>: is missing" in check(result | {"storage": {}})[1]
    unknown = products | {"other": {}}
    assert "other: is not in the case" in check(result | {"reserve_products": unknown})[1]


def test_the_terminal_the_tables_and_the_page_name_everything(case, result, tmp_path):
    text = "\n".join(summary("case", case, result, 1))
    assert "Missing reserve <down>: 16 MWh" in text
    assert "Storage (c charging" in text
    assert "6.0 spilled" in text
    assert "The units cost 2,770.00 to run, and 70.00 to start and stop." in text
    assert "EV" not in text

    ucjax.Result(result).save(tmp_path / "result.json")
    loaded = ucjax.load_result(tmp_path / "result.json")
    frames = loaded.frames()
    assert frames.keys() <= set(TABLE_NAMES)
    assert frames["storage"].spill.tolist() == [3, 3]
    assert frames["flexible_demand"].served.tolist() == [15, 0]
    assert frames["reserve_held"].query("product == 'fast' and period == 2").held.sum() == 10
    assert frames["emissions"].amount.sum() == 154
    assert len(frames["settlement"]) == 2 * 5
    loaded.write_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    for title in ("Storage", "Flexible demand", "Fuels", "Reserve products"):
        assert f">{title}</h2>" in page
    for unwanted in (">Fleets</h2>", "<dam>", "<down>"):
        assert unwanted not in page


def test_a_given_commitment_may_leave_a_hard_product_short(case, result):
    found = merged_result(result)
    products = found["reserve_products"]
    short = {
        "slow": {"held": {}, "shortfall": [12, 12]},
        "fast": {"held": {}, "shortfall": [10, 10]},
    }
    answer = answer_from(case, found | {"reserve_products": products | short})
    answer |= {"status": Status.SHORTFALL, "cost": result["cost"]}
    stated = dispatch_document(case, answer, RUN)["reserve_products"]["fast"]
    assert (stated["requirement"], stated["shortfall"]) == ([10, 10], [10, 10])
    answer["product_shortfall"][0] = [9, 10]
    assert "reserve fast: is short" in dispatch_document(case, answer, RUN)["message"]

    missed = nearest_miss(case, found | {"reserve_products": products | short})
    assert {(x["product"], x["size"], x["proven"]) for x in missed} == {
        ("fast", 10, False),
        ("slow", 12, False),
    }


def with_products(case, rng, periods):
    """Three up and two down, with caps, offline amounts, and stores of every kind."""
    names = [
        x
        for group in ("thermal_generators", "renewable_generators", "ev_fleets")
        for x in case.get(group, ())
    ]
    for entry in case["thermal_generators"].values():
        for tier in entry.get("startup", ()):
            tier["cost"] = (tier["cost"] * rng.uniform(0, 1.5, periods)).tolist()
    for store in case["ev_fleets"].values():
        extras = {
            "cyclic": 1,
            "standing_loss": 0.03,
            "inflow": (np.max(store["charge_maximum"]) * rng.uniform(0, 1, periods)).tolist(),
            "charge_cost": 2,
            "charge_efficiency": rng.uniform(0.7, 1, periods).tolist(),
        }
        store |= {key: x for key, x in extras.items() if rng.uniform() < 0.5}
        store |= {"charge_minimum": 0, "discharge_minimum": 0}
    products = {}
    for k, way in enumerate(("up", "up", "up", "down", "down")):
        product = {"direction": way, "providers": [x for x in names if rng.uniform() < 0.7]}
        product |= {"duration_hours": float(rng.choice([0, 0.5, 3]))}
        product |= {"response_minutes": rng.uniform(3, 30)} if rng.uniform() < 0.8 else {}
        if way == "up":
            units = case["thermal_generators"]
            product["offline"] = {x: rng.uniform(1, 20) for x in units if rng.uniform() < 0.4}
        products[f"P{k}"] = product
    return case | {"reserve_products": products}


@pytest.mark.parametrize("seed", range(6))
def test_best_profits_with_products_are_those_of_a_milp(seed):
    """The MILP has one asset, a grid that trades at the price, and shortfalls at the prices."""
    periods, plenty, rng = 8, 2000, np.random.default_rng(seed)
    case = with_products(operator_case(seed, 4, periods, fleets=2), rng, periods)
    energy, reserve = rng.uniform(10, 50, periods), rng.uniform(0, 8, periods) * (seed % 2)
    prices = rng.uniform(0, 25, (5, periods)) * (rng.uniform(size=(5, periods)) < 0.7)
    grid = {"power_output_minimum": -plenty, "power_output_maximum": plenty, "cost": energy}
    market = case | {"demand": 0, "reserves": plenty, "thermal_generators": {}, "ev_fleets": {}}
    market |= {"renewable_generators": {"grid": grid}, "shortfall_prices": {"reserve": reserve}}

    def best_alone(group, name):
        products = {
            key: x
            | {"requirement": plenty, "shortfall_price": price}
            | {"providers": [name] * (name in x["providers"])}
            | {"offline": {k: mw for k, mw in x.get("offline", {}).items() if k == name}}
            for (key, x), price in zip(case["reserve_products"].items(), prices, strict=True)
        }
        alone = market | {
            group: market[group] | {name: case[group][name]},
            "reserve_products": products,
        }
        unsold = case["period_minutes"] / 60 * plenty * (reserve.sum() + prices.sum())
        return unsold - Model(alone, tangents=40).solve(gap=1e-10).bound

    for group in ("thermal_generators", "renewable_generators", "ev_fleets"):
        expected = np.array([best_alone(group, name) for name in case[group]])
        own = Prices(np.tile(energy, (len(expected), 1)), reserve, prices)
        is_curved = np.array(["quadratic_production" in x for x in case[group].values()])
        for known in (expected - np.inf, expected - 10):
            error = np.abs(best_of_group(case, group, own, known) - expected)
            assert (error <= np.where(is_curved, 1, 1e-3)).all(), (group, error)


@pytest.mark.parametrize(
    ("product", "size", "words"),
    [
        ({"requirement": [90, 0], "providers": ["A", "cell"]}, 6, "can hold at most 84 MW"),
        ({"requirement": [0, 60]}, 15, "beside the load there is room for at most 45 MW"),
        ({"requirement": [75, 0], "direction": "down"}, 10, "room for at most 65 MW"),
        ({"requirement": 4, "providers": ["cell"], "duration_hours": 3}, 1, "at most 3 MW"),
    ],
)
def test_a_product_out_of_reach_is_a_proven_reason(case, product, size, words):
    asked = case | {"reserve_products": {"spin": product}}
    first = proven_reasons(asked)[0]
    assert (first["rule"], first["product"], first["proven"]) == ("reserve_product", "spin", True)
    assert first["size"] == pytest.approx(size)
    assert words in first["text"]
    assert Model(asked).solve().result is None
    assert not proven_reasons(
        case | {"reserve_products": {"spin": product | {"shortfall_price": 9}}}
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_most_that_can_be_held_or_saved_is_never_called_impossible(seed):
    """The MILP finds a schedule at the edge, and the case is then made to ask for just that."""
    periods, plenty, rng = 4, 2000, np.random.default_rng(seed)
    case = with_products(operator_case(seed, 4, periods, fleets=2), rng, periods)
    case |= {"reserves": 0, "shortfall_prices": {"unserved": 1e3} if seed % 2 else {}}
    products = case["reserve_products"]
    products["P0"]["counts_toward"] = ["P1"]
    for name in ("P1", "P3"):
        dear = {
            "requirement": plenty,
            "shortfall_price": 1e5 * (np.arange(periods) == seed % periods),
        }
        free = {key: x | {"requirement": 0} for key, x in products.items()}
        found = Model(case | {"reserve_products": free | {name: free[name] | dear}}).solve().result
        assert (found is None) == (seed in (1, 2, 4))  # whatever is asked of the products
        if found is None:
            return
        most = plenty - np.array(found["reserve_products"][name]["shortfall"])
        output = sum(sum(x["power"]) for x in found["thermal_generators"].values())
        cap = {"per_mwh": dict.fromkeys(case["thermal_generators"], 1)}
        cap["maximum"] = output * case["period_minutes"] / 60
        for extra, is_refused in ((0, False), (plenty, True)):
            asked = free | {name: free[name] | {"requirement": most + extra}}
            reasons = proven_reasons(case | {"reserve_products": asked, "budgets": {"cap": cap}})
            assert bool(reasons) == is_refused, reasons


def test_inflow_and_a_cycle_count_toward_the_load_and_a_budget():
    dam = {"charge_maximum": 0, "discharge_maximum": 30, "energy_maximum": 50, "cyclic": 1}
    case = {
        "time_periods": 2,
        "demand": [120, 50],
        "fuels": {"coal": {"price": 1, "emissions": {"co2": 0.1}}},
        "thermal_generators": {"A": unit(20, 100, fuel="coal", heat_rate=10)},
        "ev_fleets": {"dam": dam | {"inflow": [0, 25]}},
    }
    for cap, rules in ((145, []), (144, ["budget"])):
        capped = case | {"budgets": {"cap": {"emission": "co2", "maximum": cap}}}
        assert [x["rule"] for x in proven_reasons(capped)] == rules
        assert (Model(capped).solve().result is None) == bool(rules)
    leaky = dam | {"cyclic": 0, "energy_t0": 40, "standing_loss": 0.5}
    (reason,) = proven_reasons(case | {"ev_fleets": {"dam": leaky}})
    assert reason["text"].startswith("Store 'dam' cannot charge enough")
    assert reason["size"] == 30


def test_a_line_with_its_own_overload_price_proves_nothing():
    line = {"from_bus": "N", "to_bus": "S", "reactance": 0.1, "limit": 10}
    case = {
        "time_periods": 1,
        "buses": {"N": {}, "S": {"demand": 50}},
        "thermal_generators": {"A": unit(20, 100, heat_rate=1, bus="N")},
    }
    assert proven_reasons(case | {"lines": {"L": line}})[0]["rule"] == "import_limit"
    soft = case | {"lines": {"L": line | {"overload_price": 7}}}
    assert not proven_reasons(soft)
    found = Model(soft).solve().result
    assert not nearest_miss(soft, found)
    answer = answer_from(soft, found) | {
        "cost": 280,
        "bus_unserved": [[0], [0]],
        "bus_surplus": [[0], [0]],
    }
    assert dispatch_document(soft, answer, RUN)["shortfalls"]["overload"] == [40]
