"""What a result repeats of each asset, so that a report needs no case."""

from ucjax.formats.asset_groups import split_case
from ucjax.formats.json_file import Document
from ucjax.formats.series import as_series
from ucjax.formats.vehicles.grouping import pooled
from ucjax.results.rounding import rounded

_NAMES = ("bus", "fuel")
_OF_STORES = ("charge_maximum", "discharge_maximum", "energy_minimum", "energy_maximum")
_NUMBERS = {
    "thermal_generators": ("power_output_minimum", "power_output_maximum", "unit_on_t0"),
    "renewable_generators": ("power_output_minimum", "power_output_maximum"),
    "ev_fleets": (*_OF_STORES, "vehicles"),
    "storage": _OF_STORES,
    "flexible_demand": ("minimum", "maximum"),
}


def asset_facts(case: Document) -> Document:
    """By group and name, with the groups and keys of the case file. Sessions count as a pool."""
    case = split_case(pooled(case))
    return {
        group: {
            name: {key: asset[key] for key in _NAMES if key in asset}
            | {key: as_series(rounded(asset[key])) for key in keys if key in asset}
            for name, asset in case[group].items()
        }
        for group, keys in _NUMBERS.items()
        if case.get(group)
    }
