"""Add a battery or described vehicles to a `Case`, with numbers that JAX may be tracing."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from ucjax.formats.in_memory import plain
from ucjax.formats.series import Entry
from ucjax.formats.validation import suggestion
from ucjax.formats.vehicles.daily import CONCRETE, Arithmetic, fleets_of
from ucjax.formats.vehicles.described import day_of
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.more_fleets import with_more_fleets
from ucjax.model.options import FLEET_DEFAULTS
from ucjax.model.shapes import sizes_of
from ucjax.model.traced import is_traced, values_of

BATTERY_EFFICIENCY = 0.95  # each way
_LARGEST = 1e12  # as in a case file
# The range of each number of a description that can be traced, and of each of a battery.
_AMOUNT, _POSITIVE = (0, _LARGEST), (np.finfo(np.float32).tiny, _LARGEST)
_SHARE, _EFFICIENCY = (0, 1), (_POSITIVE[0], 1)
_RANGES = {
    **dict.fromkeys(("vehicles", "daily_driving_kwh", "discharge_cost"), _AMOUNT),
    **dict.fromkeys(("battery_kwh", "charger_kw"), _POSITIVE),
    **dict.fromkeys(("departure_charge", "minimum_charge", "v2g_share"), _SHARE),
    "efficiency": _EFFICIENCY,
}
_BATTERY_RANGES = {
    **dict.fromkeys(("power_mw", "energy_mwh", "discharge_cost"), _AMOUNT),
    "efficiency": _EFFICIENCY,
    "initial_charge": _SHARE,
}
_EXPECTED = {
    _AMOUNT: "a number from 0 to 1e12",
    _POSITIVE: "a number over 0, up to 1e12",
    _SHARE: "a number from 0 to 1",
    _EFFICIENCY: "a number over 0, up to 1",
}


def add_battery(
    case: Case,
    name: str = "battery",
    *,
    power_mw: ArrayLike,
    energy_mwh: ArrayLike,
    efficiency: ArrayLike = BATTERY_EFFICIENCY,
    initial_charge: ArrayLike = 0.5,
    discharge_cost: ArrayLike = 0.0,
    bus: str | None = None,
) -> Case:
    """The case with one more store, as its last fleet. It can be traced, and differentiated in
    every number.

    Args:
        power_mw: the most that it charges or discharges, at the grid.
        energy_mwh: the most that it holds.
        efficiency: of charging, and again of discharging.
        initial_charge: the share that it holds at the start, and at least at the end.
        discharge_cost: its wear, per MWh.
        bus: where it stands, in a case with a network.
    """
    given = {
        "power_mw": power_mw,
        "energy_mwh": energy_mwh,
        "efficiency": efficiency,
        "initial_charge": initial_charge,
        "discharge_cost": discharge_cost,
    }
    place = f"battery {name!r}"
    x = {key: _number(x, _BATTERY_RANGES[key], f"{place}: {key}") for key, x in given.items()}
    entry = {
        **dict.fromkeys(("charge_maximum", "discharge_maximum"), x["power_mw"]),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), x["efficiency"]),
        **dict.fromkeys(
            ("energy_t0", "energy_final_minimum"), x["initial_charge"] * x["energy_mwh"]
        ),
        "energy_maximum": x["energy_mwh"],
        "discharge_cost": x["discharge_cost"],
        "is_storage": 1,
    }
    return _added(case, {name: entry}, bus, place)


def with_traced_vehicles(case: Case, name: str, description: Mapping[str, Any]) -> Case:
    """`add_fleet`, where the case or a number is traced."""
    place = f"fleet {name!r}"
    group = _checked_description(FLEET_DEFAULTS | dict(description), place)
    if is_traced(share := group["v2g_share"]) and values_of(share) in (0, 1):
        raise InputError(
            f"{place}: v2g_share has no derivative at 0 or 1, where two fleets become one"
        )
    minutes = 60 if case.period_minutes is None else case.period_minutes
    horizon: Entry = {
        "time_periods": sizes_of(case)["T"],
        "period_minutes": minutes if is_traced(minutes) else float(minutes),
        "thermal_generators": {},
        **({"start_time": case.about.start_time} if case.about.start_time else {}),
    }

    def fleets(group: Entry, horizon: Entry) -> Entry:
        of_the_day = [x for key, x in group.items() if key not in _OF_THE_FLEET]
        day = day_of(group, _TRACED if is_traced(of_the_day) else CONCRETE)
        # What is known stays in NumPy's float64, whatever the type of the case.
        using = _TRACED if is_traced([day, horizon]) else CONCRETE
        using = using._replace(is_traced=is_traced([group, horizon]))
        return fleets_of(name, group, horizon, day, day, using)

    try:
        entries = fleets(group, horizon)
        if is_traced(entries) and (known := values_of([group, horizon])) is not None:
            # Only a derivative is being taken, so the numbers are the very ones of a plain call.
            entries = _with_values(entries, fleets(*map(plain, known)))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    return _added(case, entries, group.get("bus"), place)


def _checked_description(group: Entry, place: str) -> Entry:
    needed = {*_RANGES, "plugged_in"}
    if others := group.keys() - needed - {"bus"}:
        hint = suggestion(key := min(others), needed)
        raise InputError(f"{place}: {key} cannot be given under jax.jit or jax.grad{hint}")
    if missing := needed - group.keys():
        raise InputError(f"{place}: {min(missing)} is required")
    if not isinstance(group["plugged_in"], str):
        raise InputError(f"{place}: plugged_in: expected times of day such as '18:00-07:00'")
    return group | {key: _number(group[key], x, f"{place}: {key}") for key, x in _RANGES.items()}


def _number(value: Any, limits: tuple[Any, Any], place: str) -> Any:
    """Under `jit` or `vmap`, one that is out of range becomes NaN, which a solve reports."""
    (low, high), known = limits, values_of(value)
    if known is not None or not is_traced(value):
        number = plain(known)
        if not (isinstance(number, int | float) and low <= number <= high):
            raise InputError(f"{place}: expected {_EXPECTED[limits]}, got {number!r:.40}")
        return value if is_traced(value) else float(number)
    if shape := jnp.shape(value):
        raise InputError(f"{place} has the shape {shape}; expected one number")
    return value * jnp.where((low <= value) & (value <= high), 1, jnp.nan)


def _with_values(traced: Entry, exact: Entry) -> Entry:
    def merged(x: Any, value: Any) -> Any:
        return jnp.asarray(value, x.dtype) + (x - lax.stop_gradient(x)) if is_traced(x) else value

    return {
        name: {key: merged(x, exact[name][key]) for key, x in entry.items()}
        for name, entry in traced.items()
    }


def _added(case: Case, entries: Entry, bus: object, place: str) -> Case:
    names = case.names
    taken = {*names.fleets}
    if case.reserve_products is not None:  # which must tell their providers apart
        taken |= {*names.thermal, *names.renewables}
    for name in entries:
        if not isinstance(name, str):
            raise InputError(f"{place}: expected text as its name")
        if name in taken:
            raise InputError(f"{place}: the case has an asset called {name!r}; choose another name")
    if case.buses is None and bus is not None:
        raise InputError(f"{place}: bus needs a network, and the case has none")
    if case.buses is not None:
        if not isinstance(bus, str):
            raise InputError(f"{place}: needs the name of a bus, since the case has a network")
        if bus not in names.buses:
            raise InputError(f"{place}: there is no bus {bus!r}{suggestion(bus, names.buses)}")
        entries = {name: x | {"bus": names.buses.index(bus)} for name, x in entries.items()}
    return jax.tree.map(_on_the_device, with_more_fleets(case, entries))


def _on_the_device(value: Any) -> Any:
    """As `load` gives them. Under `jit`, a plain `device_put` would make a tracer of each."""
    if not isinstance(value, np.ndarray):
        return value
    with jax.core.eval_context():
        return jax.device_put(value)


def _levels(first: Any, *series: Any, is_cap: bool) -> Any:
    """With Kahan's summation: in float32 a day's rounding would leave a full fleet no schedule."""

    def step(carried: Any, minute: Any) -> Any:
        (level, lost), (bound, added, taken) = carried, minute
        free = level + (change := added - taken + lost)
        is_held = free > bound if is_cap else free < bound
        lost = jnp.where(is_held, 0, lax.stop_gradient(change - (free - level)))
        return (level := jnp.where(is_held, bound, free), lost), level

    dtype = jnp.result_type(float, first, *series)
    start = jnp.asarray(first, dtype), jnp.zeros((), dtype)
    return lax.scan(step, start, [jnp.asarray(x, dtype) for x in series])[1]


def _not_negative(values: Any) -> Any:
    """Only rounding makes them negative, so the slope stays."""
    return values - lax.stop_gradient(jnp.minimum(values, 0))


_OF_THE_FLEET = ("vehicles", "v2g_share", "discharge_cost")  # the others shape a vehicle's day
_TRACED = Arithmetic(jnp, _levels, _not_negative, is_traced=True)
