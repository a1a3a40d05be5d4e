"""The columns that each table may have, under our names and those usual in papers."""

from ucjax.formats.case_schema import MOST_CURVE_POINTS
from ucjax.formats.sheets.headings import POWER, PRICE, SHARE, Heading, Term, Vocabulary, units
from ucjax.formats.tables.fuel_columns import (
    FUEL,
    FUEL_PER_HOUR,
    FUEL_PER_MW,
    FUEL_PRICE,
    HEAT_RATE,
)

ENERGY = units({"MWh": 1, "kWh": 1e-3, "GWh": 1e3})
FLOW = {**POWER, **units({"MWh/h": 1}), **ENERGY}
HOURS = units({"h": 1, "min": 1 / 60, "days": 24})
MINUTES = units({"min": 1, "h": 60, "s": 1 / 60})
LOSS = units({"pu": 1, "pu/h": 1, "%/h": 0.01, "%": 0.01})  # always per hour
RAMP = units({"MW/h": 1, "MW/min": 60, "kW/h": 1e-3, "kW/min": 0.06, "MW": 1})
MONEY = units({"$": 1, "k$": 1e3, "$/start": 1})
HOURLY_COST = units({"$/h": 1, "k$/h": 1e3, "$": 1})
SQUARE_PRICE = units({"$/MW2h": 1, "$/MW2/h": 1, "$/MWh2": 1, "$/h/MW2": 1, "$/MW2": 1})
SHARE_PER_HOUR = units({"pu/h": 1, "%/h": 0.01, "pu/min": 60, "%/min": 0.6, "pu": 1, "%": 0.01})
KWH = units({"kWh": 1, "kWh/day": 1, "MWh": 1e3})
COUNT = units({"count": 1, "no": 1, "#": 1})
# Per hour or per period? They are the same only if a period is an hour.
_LOOSE = [(RAMP, "mw"), (HOURLY_COST, "$"), (PRICE, "$/mw"), (SQUARE_PRICE, "$/mw2")]
_LOOSE += [(FLOW, unit.lower()) for unit in ENERGY] + [
    (SHARE_PER_HOUR, "pu"),
    (SHARE_PER_HOUR, "%"),
]

FLAGS = {"must_run", "unit_on_t0", "ramps_while_running_only", "fixed_on", "quick_start"}
FLAGS |= {"cyclic", "offline_only"}
POINTS = range(1, MOST_CURVE_POINTS + 1)
REMARK = Term("remarks, comment, comments, note, notes, description")
_REMARKS = {
    "remark": REMARK,
    "fuel": Term("fuel type, fuel name"),
    "type": Term("technology, carrier, unit type"),
    "bus": Term("node, bus no, bus id"),
}
_LETTER = {**HOURLY_COST, **PRICE, **SQUARE_PRICE}

UNITS = Vocabulary(
    {
        "name": Term("unit, units, unit name, unit no, unit id, generator, gen, id, no, plant"),
        "power_output_minimum": Term(
            "pmin, pgmin, pimin, min, minimum, min power, minimum power, min output, "
            "minimum output, min capacity, min generation",
            POWER,
        ),
        "power_output_maximum": Term(
            "pmax, pgmax, pimax, max, maximum, max power, maximum power, max output, "
            "maximum output, max capacity, max generation, capacity",
            POWER,
        ),
        "constant": Term("constant cost, cost constant, no load, no load cost, c0", HOURLY_COST),
        "linear": Term("linear cost, cost linear, marginal cost, variable cost, c1", PRICE),
        "quadratic": Term("quadratic cost, cost quadratic, c2", SQUARE_PRICE),
        "a": Term("ai, alpha, \u03b1, cost a", _LETTER),
        "b": Term("bi, beta, \u03b2, cost b", PRICE),
        "c": Term("ci, gamma, \u03b3, cost c", _LETTER),
        "time_up_minimum": Term(
            "mut, ut, ton, tup, min up, up time, min up time, minimum up time", HOURS
        ),
        "time_down_minimum": Term(
            "mdt, dt, toff, tdown, min dn, min down, down time, min down time, minimum down time",
            HOURS,
        ),
        "startup_cost": Term("start cost, suc", MONEY),
        "hot_start_cost": Term("hsc, hc, hcost, hot cost, hot start, hot startup cost", MONEY),
        "cold_start_cost": Term("csc, cc, ccost, cold cost, cold start, cold startup cost", MONEY),
        "cold_start_hours": Term(
            "csh, cst, tcold, chour, cshour, cold hours, cold start hrs, cold start hour, "
            "cold start time, cold startup time, cold startup hours",
            HOURS,
        ),
        "shutdown_cost": Term("stop cost, sdc", MONEY),
        "initial_status": Term(
            "is, initial state, init status, init state, ini status, ini state, initial hours",
            HOURS,
        ),
        "unit_on_t0": Term("initially on"),
        "time_up_t0": Term("", HOURS),
        "time_down_t0": Term("", HOURS),
        "power_output_t0": Term("p0, pinit, initial power, initial output", POWER),
        "ramp_up_limit": Term("ru, ur, ramp up, ramp up rate", RAMP),
        "ramp_down_limit": Term("rd, dr, ramp down, ramp down rate", RAMP),
        "ramp": Term("ramp rate, ramp limit", RAMP),
        "minimum_share": Term("", SHARE),
        "ramp_share": Term("", SHARE_PER_HOUR),
        "ramp_up_share": Term("", SHARE_PER_HOUR),
        "ramp_down_share": Term("", SHARE_PER_HOUR),
        "startup_cost_per_mw": Term("start cost per mw", units({"$/MW": 1, "$/kW": 1e3})),
        "count": Term("number of units, no of units, num units", COUNT),
        "ramp_startup_limit": Term("startup limit, startup ramp", POWER),
        "ramp_shutdown_limit": Term("shutdown limit, shutdown ramp", POWER),
        "ramps_while_running_only": Term(),
        "must_run": Term(),
        "fixed_on": Term(),
        "outage_from": Term("forced outage from, out from", {}),
        "quick_start": Term("fast start"),
        "heat_rate": Term("average heat rate", HEAT_RATE),
        "fuel_price": Term("", FUEL_PRICE),
        "fuel_price_factor": Term("", SHARE),
        "startup_fuel": Term("start fuel, start heat", FUEL),
        "startup_fuel_per_mw": Term("start fuel per mw, start fuel mmbtu per mw", FUEL_PER_MW),
        **{f"mw_{k}": Term("", POWER) for k in POINTS},
        **{f"cost_{k}": Term("", HOURLY_COST) for k in POINTS},
        **{f"startup_lag_{k}": Term("", HOURS) for k in POINTS},
        **{f"startup_cost_{k}": Term("", MONEY) for k in POINTS},
        **{f"startup_fuel_{k}": Term("", FUEL) for k in POINTS},
        **{f"fuel_mw_{k}": Term("", POWER) for k in POINTS},
        **{f"fuel_use_{k}": Term("", FUEL_PER_HOUR) for k in POINTS},
        **_REMARKS,
    }
)
_UNIT_SERIES = {
    *("power_output_minimum", "power_output_maximum", "constant", "linear", "quadratic"),
    *("fixed_on", "startup_cost", "hot_start_cost", "cold_start_cost"),
    *(f"{term}_{k}" for term in ("cost", "startup_cost") for k in POINTS),
}

_FLEET_SERIES = {
    "charge_minimum": Term("min charge", POWER),
    "charge_maximum": Term("max charge", POWER),
    "discharge_minimum": Term("min discharge", POWER),
    "discharge_maximum": Term("max discharge", POWER),
    "energy_minimum": Term("emin, min energy", ENERGY),
    "energy_maximum": Term("emax, max energy", ENERGY),
    "driving_energy": Term("", ENERGY),
    "charge_on_arrival": Term("", POWER),
    "charge_efficiency": Term("", SHARE),
    "discharge_efficiency": Term("", SHARE),
    "discharge_cost": Term("", PRICE),
    "charge_cost": Term("", PRICE),
    "standing_loss": Term("self discharge", LOSS),
    "inflow": Term("", FLOW),
}
FLEETS = Vocabulary(
    {
        "name": Term("fleet, fleet name, id, storage"),
        "vehicles": Term("number of vehicles, cars, evs", COUNT),
        "battery_kwh": Term("battery, battery size", KWH),
        "charger_kw": Term("charger, charger power", units({"kW": 1, "MW": 1e3})),
        "plugged_in": Term("plugged in hours"),
        "daily_driving_kwh": Term("daily driving", KWH),
        "arrival_spread_hours": Term("arrival spread", units({"h": 1})),
        "driving_spread_kwh": Term("driving spread", KWH),
        "departure_charge": Term("", SHARE),
        "minimum_charge": Term("", SHARE),
        "v2g_share": Term("v2g", SHARE),
        "efficiency": Term("", SHARE),
        **_FLEET_SERIES,
        "energy_t0": Term("initial energy, e0", ENERGY),
        "energy_final_minimum": Term("final energy", ENERGY),
        "cyclic": Term(),
        **_REMARKS,
    }
)
FLEXIBLE_DEMAND = Vocabulary(
    {
        "name": Term("load, consumer, id"),
        "maximum": Term("max, demand maximum", POWER),
        "minimum": Term("min, demand minimum", POWER),
        "price": Term("value, bid, demand price", PRICE),
        **{term: _REMARKS[term] for term in ("bus", "type", "remark")},
    }
)
FUELS = Vocabulary(
    {
        "name": Term("fuel, fuel name, id"),
        "price": Term("cost, fuel price", FUEL_PRICE),
        "remark": REMARK,
        "type": Term("unit, units, measure"),
    }
)
EMISSION_PRICES = Vocabulary(
    {
        "name": Term("pollutant, emission"),
        "price": Term("emission price", {}),
        "remark": REMARK,
        "type": Term("unit, units, measure"),
    }
)
RESERVE_PRODUCTS = Vocabulary(
    {
        "name": Term("product, reserve product, id"),
        "requirement": Term("", POWER),
        "direction": Term(),
        "response_minutes": Term("response time", MINUTES),
        "duration_hours": Term("duration", HOURS),
        "shortfall_price": Term("", PRICE),
        "counts_toward": Term("counts towards"),
        "offline_only": Term(),
        "remark": REMARK,
    }
)
_OF_A_PRODUCT = {"product": Term("reserve product"), "remark": REMARK}
RESERVE_PROVIDERS = Vocabulary(
    {**_OF_A_PRODUCT, "asset": Term("provider, unit, generator, plant, fleet, storage")}
)
RESERVE_OFFLINE = Vocabulary(
    {**_OF_A_PRODUCT, "unit": Term("asset, generator"), "offline": Term("amount", POWER)}
)
# What may vary in time, for each kind of owner.
SERIES = {
    UNITS: _UNIT_SERIES,
    FLEETS: set(_FLEET_SERIES),
    FLEXIBLE_DEMAND: {"maximum", "minimum", "price"},
    FUELS: {"price"},
    EMISSION_PRICES: {"price"},
    RESERVE_PRODUCTS: {"requirement", "shortfall_price"},
}

_TIME = {
    "period": Term("periods, hour, hours, hr, h, t, step, interval, index, time period"),
    "time": Term("timestamp, date time, snapshot, start, start time"),
    "date": Term("day"),
    "remark": REMARK,
}
TIME = Vocabulary(_TIME)
DEMAND = Vocabulary(
    {
        **_TIME,
        "demand": Term("load, pd, load demand, power demand, system load, total load", FLOW),
        "reserves": Term("reserve, sr, spinning reserve, reserve requirement", POWER),
        "unserved_price": Term("value of lost load, voll", PRICE),
        "surplus_price": Term("", PRICE),
        "reserve_price": Term("reserve shortfall price", PRICE),
        "overload_price": Term("", PRICE),
    }
)
PLANTS = Vocabulary(
    {
        "power_output_maximum": Term("maximum, max, pmax", FLOW),
        "power_output_minimum": Term("minimum, min, pmin", FLOW),
        "cost": Term("marginal cost, price", PRICE),
        "bus": _REMARKS["bus"],
        "fuel": Term(),
    }
)
# A budget's unit is the user's own, so nothing can be converted, and a heading may state none.
BUDGETS = Vocabulary(
    {
        "name": Term("budget, budget name, id"),
        "minimum": Term("min", {}),
        "maximum": Term("max, cap", {}),
        "emission": Term("pollutant"),
        "fuel": Term(),
        "remark": REMARK,
        "type": Term("unit, units, measure"),
    }
)
BUDGET_WEIGHTS = Vocabulary(
    {
        "budget": Term("budget name"),
        "asset": Term("asset name, unit, generator, plant, fleet"),
        "per_mwh": Term("weight, rate, factor", {}),
        "remark": REMARK,
    }
)
SETTINGS = Vocabulary(
    {
        "setting": Term("settings, key, name, parameter"),
        "format_version": Term("", {}),
        "description": Term(),
        "note": Term("notes"),
        "start_time": Term(),
        "period_minutes": Term("period length", MINUTES),
        "loss_fraction": Term("losses", SHARE),
        "contingencies": Term(),
        "base_mva": Term("", units({"MVA": 1})),
    }
)


def needs_hourly_periods(vocabulary: Vocabulary, heading: Heading) -> bool:
    return (vocabulary.terms[heading.term].units, heading.unit) in _LOOSE
