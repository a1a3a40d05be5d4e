"""Answers for cases with reserve products and storage, made by the MILP without a solve."""

import numpy as np
from milp import Model, commitment_of

from ucjax.audit.reserve_products import requirements_met
from ucjax.model.status import Status

HELD = {
    "thermal_held": "thermal_generators",
    "renewable_held": "renewable_generators",
    "fleet_held": "ev_fleets",
}


def answer_from(case, found):
    """The schedule of a working result, as the fields of a `Solution`."""
    periods, products = case["time_periods"], found.get("reserve_products", {}).values()
    none = [0.0] * periods

    def rows(group, key):
        series = [found[group][name].get(key, none) for name in case.get(group, ())]
        return np.reshape(series, (-1, periods))

    return {
        "status": Status.FEASIBLE,
        "lower_bound": np.nan,
        "on": rows("thermal_generators", "on") > 0.5,
        "power": rows("thermal_generators", "power"),
        "renewable_power": rows("renewable_generators", "power"),
        **{key: rows("ev_fleets", key) for key in ("charge", "discharge", "energy", "spill")},
        **dict.fromkeys(("unserved", "surplus", "reserve_shortfall"), none),
        "product_shortfall": [x.get("shortfall", none) for x in products],
        **{
            field: [[x["held"].get(name, none) for name in case[group]] for x in products]
            for field, group in HELD.items()
            if case.get(group)
        },
    }


def priced_answer(case):
    """The optimum, with the duals of its own dispatch and those of the relaxed programme."""
    outcome = Model(case).solve(gap=1e-9)
    fixed, products = (
        Model(case, commitment=commitment_of(outcome.result)),
        case["reserve_products"],
    )
    counts = np.array([[q in requirements_met(products, k) for q in products] for k in products])
    (marginal, reserve), (hull, hull_reserve) = fixed.prices(), Model(case).prices()
    return answer_from(case, outcome.result) | {
        "cost": outcome.bound,
        "lower_bound": outcome.bound,
        "gap": 0.0,
        "prices": {
            "marginal": marginal,
            "reserve": reserve,
            "convex_hull": hull,
            "convex_hull_reserve": hull_reserve,
        },
        "reserve_products": {
            "price": counts @ fixed.product_prices(),
            "convex_hull_price": counts @ Model(case).product_prices(),
        },
    }
