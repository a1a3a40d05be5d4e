"""Unit commitment in JAX. The names in `__all__` are the public API; modules are private.

They are imported on first use, so that the command line can refuse bad input without JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ucjax.model.errors import InputError

if TYPE_CHECKING:
    from ucjax.formats.added_assets import add_battery
    from ucjax.formats.case_check import check_case
    from ucjax.formats.library import load, write_to_pypsa
    from ucjax.model.case import Case
    from ucjax.model.scenarios import Scenarios
    from ucjax.model.solution import Multipliers, Plan, Redispatch, SmoothSolution, Solution
    from ucjax.model.status import Status
    from ucjax.proof.library import prove
    from ucjax.report.result import Result, load_result
    from ucjax.runtime.library import redispatch, solve
    from ucjax.runtime.stochastic_library import solve_stochastic
    from ucjax.runtime.torch_layer import torch_layer
    from ucjax.studies.batch.library import solve_batch
    from ucjax.studies.batch.outcomes import Outcomes
    from ucjax.studies.batch.sampler import sample_scenarios
    from ucjax.studies.library import add_fleet, analyse, compare_charging, solve_rolling
    from ucjax.studies.rolling.stepper import Stepper
    from ucjax.studies.rolling.windows import Seam
    from ucjax.studies.smooth.library import solve_smooth
    from ucjax.studies.smooth.regret import regret, smooth_regret
    from ucjax.studies.stochastic.sources import reduce_scenarios, scenarios_from_history

__version__ = "0.9.0"
__all__ = [
    "Case",
    "InputError",
    "Multipliers",
    "Outcomes",
    "Plan",
    "Redispatch",
    "Result",
    "Scenarios",
    "Seam",
    "SmoothSolution",
    "Solution",
    "Status",
    "Stepper",
    "add_battery",
    "add_fleet",
    "analyse",
    "check_case",
    "compare_charging",
    "load",
    "load_result",
    "prove",
    "redispatch",
    "reduce_scenarios",
    "regret",
    "sample_scenarios",
    "scenarios_from_history",
    "smooth_regret",
    "solve",
    "solve_batch",
    "solve_rolling",
    "solve_smooth",
    "solve_stochastic",
    "torch_layer",
    "write_to_pypsa",
]

_HOMES = {
    "Result": "report.result",
    "load_result": "report.result",
    "add_battery": "formats.added_assets",
    "add_fleet": "studies.library",
    "analyse": "studies.library",
    "compare_charging": "studies.library",
    "solve_rolling": "studies.library",
    "Case": "model.case",
    "Multipliers": "model.solution",
    "Scenarios": "model.scenarios",
    "Plan": "model.solution",
    "Redispatch": "model.solution",
    "SmoothSolution": "model.solution",
    "Outcomes": "studies.batch.outcomes",
    "check_case": "formats.case_check",
    "Solution": "model.solution",
    "Seam": "studies.rolling.windows",
    "Stepper": "studies.rolling.stepper",
    "torch_layer": "runtime.torch_layer",
    "Status": "model.status",
    "load": "formats.library",
    "write_to_pypsa": "formats.library",
    "prove": "proof.library",
    "redispatch": "runtime.library",
    "sample_scenarios": "studies.batch.sampler",
    "solve": "runtime.library",
    "solve_batch": "studies.batch.library",
    "solve_smooth": "studies.smooth.library",
    "regret": "studies.smooth.regret",
    "smooth_regret": "studies.smooth.regret",
    "reduce_scenarios": "studies.stochastic.sources",
    "scenarios_from_history": "studies.stochastic.sources",
    "solve_stochastic": "runtime.stochastic_library",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
