"""A schedule's output, cost and emissions by fuel, and what its units pay to start and to run."""

from collections.abc import Iterator
from typing import NamedTuple

from ucjax.audit.books import Account, Accounts
from ucjax.audit.fuels import fuel_contents, hourly_fuel
from ucjax.audit.schedule import switching_cost
from ucjax.formats.fuel_rules import emitted_pollutants, fuel_names
from ucjax.formats.json_file import Document
from ucjax.formats.series import one_series, period_hours
from ucjax.results.rounding import rounded

_UNITS = "thermal_generators"


class _Use(NamedTuple):
    """Of one asset over the horizon."""

    fuel: str | None
    account: Account
    burnt: float
    emitted: dict[str, float]


def fuel_figures(case: Document, result: Document, accounts: Accounts) -> Document:
    """A result's `fuels` and `emissions`, each only if the case has any.

    `case` is the working document with its fuels, and `accounts` are the validator's for `result`.
    An asset without a `fuel` counts toward the total emissions only.
    """
    by_fuel: dict[str, list[_Use]] = {name: [] for name in fuel_names(case)}
    if not (pollutants := emitted_pollutants(case)) and not by_fuel:
        return {}
    uses = list(_uses(case, result, accounts))
    for use in uses:
        if use.fuel is not None:
            by_fuel[use.fuel].append(use)
    fuels = {
        name: {
            "output": rounded(sum(use.account.generated for use in own)),
            "cost": rounded(sum(use.account.cost for use in own)),
            "used": rounded(sum(use.burnt for use in own)),
            "emissions": _emissions(own, pollutants),
        }
        for name, own in by_fuel.items()
    }
    figures = {"fuels": fuels, "emissions": _emissions(uses, pollutants)}
    return {key: entries for key, entries in figures.items() if entries}


def unit_costs(accounts: Accounts) -> dict[str, Document]:
    """For each unit: the cost of its starts and stops, and the rest."""
    return {
        name: {
            "starting_cost": rounded(account.switching_cost),
            "running_cost": rounded(account.cost - account.switching_cost),
        }
        for name, account in accounts[_UNITS].items()
    }


def _emissions(uses: list[_Use], pollutants: list[str]) -> Document:
    return {name: rounded(sum(use.emitted.get(name, 0) for use in uses)) for name in pollutants}


def _uses(case: Document, result: Document, accounts: Accounts) -> Iterator[_Use]:
    for group, own in accounts.items():
        for name, account in own.items():
            asset = case[group][name]
            burnt = _burnt(case, asset, result[group][name], account) if group == _UNITS else 0
            by_fuel = {x: burnt * rate for x, rate in fuel_contents(case, asset).items()}
            by_output = {
                x: account.generated * rate for x, rate in asset.get("emissions", {}).items()
            }
            yield _Use(asset.get("fuel"), account, burnt, by_fuel | by_output)


def _burnt(case: Document, unit: Document, schedule: Document, account: Account) -> float:
    is_on = one_series(schedule, "on", int(case["time_periods"])) == 1
    burnt = period_hours(case) * float(hourly_fuel(unit, account.power[is_on]).sum())
    tiers = [{"lag": x["lag"], "cost": x.get("fuel", 0)} for x in unit.get("startup", ())]
    if not any(tier["cost"] for tier in tiers):
        return burnt
    # Starts that cost their fuel, so that the validator's rule picks each one's tier.
    return burnt + switching_cost(case, unit | {"startup": tiers, "shutdown_cost": 0}, schedule)
