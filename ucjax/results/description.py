"""All that a result adds to a valid schedule: the system's figures, the costs and the accounts."""

from ucjax.audit.schedule import Verdict
from ucjax.formats.asset_groups import IS_DEMAND, IS_STORAGE
from ucjax.formats.json_file import Document
from ucjax.formats.series import load_of, one_series, series_of
from ucjax.formats.vehicles.grouping import Grouping
from ucjax.results.asset_facts import asset_facts
from ucjax.results.fleet_limits import has_vehicles
from ucjax.results.fuels import unit_costs
from ucjax.results.holdings import described_products
from ucjax.results.network_document import described_network
from ucjax.results.overloads import has_soft_limits
from ucjax.results.rounding import rounded
from ucjax.results.settlement.accounts import settlement


def described(
    case: Document, result: Document, verdict: Verdict, grouping: Grouping | None
) -> Document:
    """`verdict` is the validator's on the schedule of `result`, and has no faults."""
    if "reserve_products" in result:
        result["reserve_products"] = described_products(case, result["reserve_products"])
    if verdict.network is not None:
        result |= described_network(case, result, verdict.network.flows)
        if has_soft_limits(case):
            overload = rounded(verdict.network.flows.overload)
            result["shortfalls"] = result.get("shortfalls", {}) | {"overload": overload}
    result["system"] = _system(case, verdict)
    result["assets"] = asset_facts(case)
    if penalty := _shortfall_cost(verdict):
        result["shortfall_cost"] = penalty
    result["unit_costs"] = unit_costs(verdict.accounts)
    if "prices" in result:
        result["settlement"] = settlement(case, result, verdict, grouping)
    return result


def _shortfall_cost(verdict: Verdict) -> float:
    """What is left of the cost without that of the assets and the links."""
    produced = sum(x.cost for group in verdict.accounts.values() for x in group.values())
    produced += 0 if verdict.network is None else verdict.network.link_cost
    return float(rounded(verdict.cost - produced, 4))


def _system(case: Document, verdict: Verdict) -> Document:
    periods = int(case["time_periods"])
    plants = [x for x in case.get("renewable_generators", {}).values() if not x.get(IS_DEMAND)]
    reserves = one_series(case, "reserves", periods)
    system = {
        "period_minutes": case.get("period_minutes", 60),
        **{key: case[key] for key in ("start_time", "shortfall_prices") if case.get(key)},
        "load": rounded(load_of(case)),
        "reserve_required": rounded(reserves),
        "reserve_held": rounded(verdict.reserve),
        "renewable_available": rounded(series_of(plants, "power_output_maximum", periods).sum(0)),
    }
    units = case["thermal_generators"].items()
    if outages := {name: int(x["outage_from"]) for name, x in units if x.get("outage_from")}:
        system["forced_outages"] = outages
    fleets = case.get("ev_fleets", {}).items()
    if names := [name for name, x in fleets if not (has_vehicles(x) or x.get(IS_STORAGE))]:
        system["stationary_fleets"] = names
    return system
