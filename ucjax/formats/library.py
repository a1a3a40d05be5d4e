"""Cases in and out of the library."""

import os
from typing import Any, Literal

from ucjax.formats.build_case import build_case
from ucjax.formats.case_source import read_case
from ucjax.formats.findings import Findings
from ucjax.formats.pypsa.convert import case_of
from ucjax.formats.pypsa.network import is_network, read_network, write_network
from ucjax.formats.read_options import ReadOptions
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.solution import Solution


def load(
    source: str | os.PathLike[str] | Any,
    *,
    ignore_network: bool = False,
    quadratic: Literal["a", "c"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
    encoding: str | None = None,
) -> Case:
    """Read a case from a file, a folder or a `pypsa.Network`, or take a built-in one by name.

    A file is our JSON, UnitCommitment.jl's, or a workbook; a folder holds our tables or PyPSA's.
    `ignore_network` pools all buses. The other options settle what a file leaves ambiguous;
    `quadratic` says which of the columns a, b, c multiplies the output squared.

    The arrays are float64 if JAX has that enabled, else float32. Raises `InputError`.
    """
    options = ReadOptions(
        ignore_network=ignore_network,
        quadratic=quadratic,
        decimal=decimal,
        dates=dates,
        encoding=encoding,
    )
    if isinstance(source, str | os.PathLike):
        return build_case(read_case(source, options))
    if not is_network(source):
        raise InputError(f"expected a path, a name or a pypsa.Network, got {type(source).__name__}")
    findings = Findings("network", ignore_network=ignore_network)
    return build_case(findings.checked(case_of(read_network(source, findings), findings)))


def write_to_pypsa(network: Any, case: Case, solution: Solution) -> None:
    """Write a schedule and its prices into the `pypsa.Network` that `case` was loaded from.

    Raises `InputError` if there is no schedule, or if the network's assets are not the case's.
    """
    if not is_network(network):
        raise InputError(f"expected a pypsa.Network, got {type(network).__name__}")
    write_network(network, case.names, solution)
