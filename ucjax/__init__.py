"""Unit commitment in JAX. The names in `__all__` are the public API; modules are private.

They are imported on first use, so that the command line can refuse bad input without JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ucjax.errors import InputError

if TYPE_CHECKING:
    from ucjax.formats.build_case import load
    from ucjax.model.case import Case
    from ucjax.model.solution import Multipliers, Solution, Status
    from ucjax.solver import solve

__version__ = "0.1.0"
__all__ = ["Case", "InputError", "Multipliers", "Solution", "Status", "load", "solve"]

_HOMES = {
    "Case": "model.case",
    "Multipliers": "model.solution",
    "Solution": "model.solution",
    "Status": "model.solution",
    "load": "formats.build_case",
    "solve": "solver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
