"""For the tests of the page: results that need no solve, and what a page hands to its script."""

import base64
import json
import re
import zlib
from pathlib import Path

import numpy as np
from helpers import unit
from plan_answers import CASE, UNITS, stand_in, write_inputs

import ucjax
from ucjax.cli.main import main
from ucjax.results.document import search_document
from ucjax.results.plan_comparison import Record, comparison

STORED = Path(__file__).parent / "stored"
HOSTILE = ["<script>", "</script><img src=x onerror=alert(1)>", '<a href="x">a</a>', "=1+1"]
LONG_NAME = "a peaking unit with a very long name"


def descriptions(page):
    """Of the charts by title, and of the lookups by name."""
    found = map(json.loads, re.findall('<script type="application/json">(.*?)</script>', page))
    return {x.get("title") or x["id"]: x for x in found}


def unpacked(table):
    values = np.frombuffer(zlib.decompress(base64.b64decode(table["data"])), "<f4")
    return values.reshape(-1, table["columns"])


def saved(folder, document):
    (folder / "result.json").write_text(json.dumps(document))
    return folder / "result.json"


def stored_result():
    return json.loads((STORED / "0.3.0" / "result.json").read_text())


def renamed(document, old_names):
    text = json.dumps(document)
    for old, new in zip(old_names, HOSTILE, strict=False):
        text = text.replace(f'"{old}"', json.dumps(new))
    return json.loads(text)


def with_hostile_names():
    noted = stored_result() | {"description": HOSTILE[1], "notes": HOSTILE}
    return renamed(noted, ("G2", "F1", "G4", "G3"))


def microgrid_result(**run):
    """Six hours from 22:00, at prices near 0.05. In the third, 5 MW are shed at 1,000 per MWh."""
    base, peak = np.array([[60.0, 90, 100, 95, 70, 50], [0, 10, 40, 10, 0, 0]])
    unserved, zeros, price = np.array([0, 0, 5.0, 0, 0, 0]), np.zeros(6), np.arange(501, 507) / 1e4
    case = {
        "time_periods": 6,
        "start_time": "2024-03-05T22:00",
        "demand": (base + peak + unserved).tolist(),
        "shortfall_prices": {"unserved": 1000},
        "thermal_generators": {
            "base": unit(50, 100, 0.05),
            LONG_NAME: unit(10, 40, 0.06),
            "idle": unit(10, 40, 0.07),
        },
    }
    power = np.array([base, peak, zeros])
    answer = {
        "status": ucjax.Status.FEASIBLE,
        **{"cost": 5026.85, "lower_bound": 5000, "gap": 26.85 / 5000},
        "on": power > 0,
        "power": power,
        **dict.fromkeys(("renewable_power", "charge", "discharge", "energy"), np.zeros((0, 6))),
        **{"unserved": unserved, "surplus": zeros, "reserve_shortfall": zeros},
        "prices": {"marginal": price, "convex_hull": price + 0.001}
        | dict.fromkeys(("reserve", "convex_hull_reserve"), zeros),
    }
    return case, search_document(case, answer, {"method": "hybrid"} | run)


def accounts(power, price):
    """At a cost of 20 per MWh."""
    revenue, cost = float(power @ price), 20 * float(power.sum())
    profit = revenue - cost
    return {"revenue": revenue, "cost": cost, "profit": profit, "make_whole": max(-profit, 0)}


def large_result(units, buses, periods):
    """The buses lie on a square mesh. Every seventh unit never runs."""
    rng, side = np.random.default_rng(0), int(np.ceil(buses**0.5))
    day = 1 + 0.3 * np.sin(np.arange(periods) / 4)
    y, x = np.divmod(np.arange(buses), side)
    prices = ((20 + 15 * x / side + rng.uniform(0, 2, buses))[:, None] * day).round(4)
    high = rng.integers(5, 50, units) * 10.0
    on = (rng.uniform(0.4, 1.4, (units, 1)) < day) & (np.arange(units) % 7 > 0)[:, None]
    power = (on * high[:, None] * rng.uniform(0.4, 1.3, on.shape).clip(max=1)).round(3)
    at, names = rng.integers(buses, size=units), [f"GEN{i}" for i in range(units)]
    ends = [(i, i + 1) for i in range(buses - 1) if x[i] + 1 < side]
    ends += [(i, i + side) for i in range(0, buses - side, 3)]
    flows = (rng.uniform(-77, 77, (len(ends), 1)) * day).round(4)
    settled = {name: accounts(power[i], prices[at[i]]) for i, name in enumerate(names)}
    total = {key: sum(own[key] for own in settled.values()) for key in settled["GEN0"]}
    load, nothing = power.sum(0), [0] * periods
    return {
        "status": "feasible",
        "cost": total["cost"],
        "thermal_generators": {
            name: {"on": (1 * on[i]).tolist(), "power": power[i].tolist()}
            for i, name in enumerate(names)
        },
        "assets": {
            "thermal_generators": {
                name: {"bus": f"B{at[i]}", "fuel": ("coal", "gas", "oil")[i % 3], "unit_on_t0": 0}
                | {"power_output_minimum": 0.4 * high[i], "power_output_maximum": high[i]}
                for i, name in enumerate(names)
            }
        },
        "buses": {
            f"B{i}": {"price": own.tolist(), "convex_hull_price": (1.1 * own).round(4).tolist()}
            | {"load": (share * load).round(4).tolist(), "x": int(x[i]), "y": int(y[i])}
            for i, (own, share) in enumerate(zip(prices, rng.dirichlet([1] * buses), strict=True))
        },
        "lines": {
            f"L{i}": {
                "flow": flows[i].tolist(),
                "from_bus": f"B{a}",
                "to_bus": f"B{b}",
                "limit": 101,
            }
            for i, (a, b) in enumerate(ends)
        },
        "congestion": [
            {"line": f"L{i}", "outage": None, "period": 1 + i % periods, "price": 1.0 + i}
            for i in range(0, len(ends), 20)
        ],
        "prices": {"marginal": prices.mean(0).tolist()},
        "settlement": {
            "marginal": {"total": total, "thermal_generators": settled}
            | {"renewable_generators": {}, "ev_fleets": {}}
        },
        "system": {"period_minutes": 60, "load": load.tolist()}
        | dict.fromkeys(("reserve_required", "reserve_held", "renewable_available"), nothing),
    }


def sessions(count, periods):
    """Each vehicle waits, and then charges at 7 kW in the last two periods of its stay."""
    rng = np.random.default_rng(0)
    return {
        "first_period": rng.integers(1, periods + 1, count).tolist(),
        "kw": [[0] * wait + [7, 7] for wait in rng.integers(0, periods // 2, count).tolist()],
        "vehicles": [2] * count,
    }


def plan_folder(tmp_path, monkeypatch):
    """With a made-up comparison, since a true one compiles."""
    units = dict(zip(HOSTILE, UNITS.values(), strict=False))
    write_inputs(tmp_path, CASE | {"thermal_generators": units, "notes": HOSTILE})
    seen = tmp_path / "seen.csv"
    seen.write_text(seen.read_text().replace("coal", HOSTILE[1]))
    costs = {"plan": [10, 20], "mean_forecast": [19, 30], "foresight": [4, 20]}
    records = {
        k: Record(np.array(x, float), np.ones(2), np.zeros((2, 3))) for k, x in costs.items()
    }
    compared = comparison(CASE, records, np.full(2, 0.5), 0.95)
    compared["hedge"] = {HOSTILE[1]: {"hours_added": 1, "hours_removed": 0}}
    stand_in(monkeypatch)
    monkeypatch.setattr("ucjax.studies.stochastic.worth.compare", lambda *_: compared)
    flags = ["--hold-out", "2", "--cvar-weight", "0.5", "--out", str(tmp_path / "out"), "--quiet"]
    assert main(["stochastic", str(tmp_path / "case.json"), str(seen), *flags]) == 0
    return tmp_path / "out"
