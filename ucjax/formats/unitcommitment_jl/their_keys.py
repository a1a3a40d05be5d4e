"""For a key of a converted case, the key of UnitCommitment.jl that it came from."""

_KEYS: dict[str, dict[str, str]] = {
    "": {
        "time_periods": "Time horizon",
        "period_minutes": "Time step (min)",
        "unserved": "Parameters > Power balance penalty ($/MW)",
        "reserve": "Reserves > Shortfall penalty ($/MW)",
        "overload": "Flow limit penalty ($/MW)",
        "overload_price": "Flow limit penalty ($/MW)",
        "bus": "Bus",
    },
    "thermal_generators": {
        "power_output_minimum": "Production cost curve (MW)",
        "power_output_maximum": "Production cost curve (MW)",
        "time_up_minimum": "Minimum uptime (h)",
        "time_down_minimum": "Minimum downtime (h)",
        **dict.fromkeys(("unit_on_t0", "time_up_t0", "time_down_t0"), "Initial status (h)"),
        "power_output_t0": "Initial power (MW)",
        "startup": "Startup costs ($) or Startup delays (h)",
        "shutdown_cost": "Shutdown cost ($)",
        "ramp_up_limit": "Ramp up limit (MW)",
        "ramp_down_limit": "Ramp down limit (MW)",
        "ramp_startup_limit": "Startup limit (MW)",
        "ramp_shutdown_limit": "Shutdown limit (MW)",
        "must_run": "Must run?",
        "fixed_on": "Commitment status or Must run?",
    },
    "renewable_generators": {"cost": "Cost, revenue or price ($/MW)"},
    "ev_fleets": {
        **{
            f"{mode}_{end}": f"{end.title()} {mode} rate (MW)"
            for mode in ("charge", "discharge")
            for end in ("minimum", "maximum")
        },
        "energy_minimum": "Minimum level (MWh)",
        "energy_maximum": "Maximum level (MWh) or Last period maximum level (MWh)",
        "energy_t0": "Initial level (MWh)",
        "energy_final_minimum": "Last period minimum level (MWh)",
        "charge_efficiency": "Charge efficiency",
        "discharge_efficiency": "Discharge efficiency",
        "discharge_cost": "Discharge cost ($/MW)",
        "charge_cost": "Charge cost ($/MW)",
        "standing_loss": "Loss factor",
    },
    "reserve_products": {
        "requirement": "Amount (MW)",
        "providers": "Type, or the units' Reserve eligibility",
        "offline": "Type, or the units' Reserve eligibility or Non-spinning reserve capacity (MW)",
        "shortfall_price": "Shortfall penalty ($/MW)",
        "counts_toward": "Parent",
    },
    "lines": {
        "from_bus": "Source bus",
        "to_bus": "Target bus",
        "reactance": "Susceptance (S) or Reactance (p.u.)",
        "limit": "Normal flow limit",
        "emergency_limit": "Emergency flow limit",
    },
    "interfaces": {
        "lines": "Branches",
        "minimum": "Net flow lower limit (MW)",
        "maximum": "Net flow upper limit (MW)",
    },
}


def their_key(group: str, key: str) -> str:
    """The group is empty for a key of the whole system."""
    return _KEYS.get(group, {}).get(key) or _KEYS[""].get(key, key)
