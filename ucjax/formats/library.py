"""Cases in and out of the library."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal

from ucjax.formats.build_case import build_case
from ucjax.formats.case_source import read_case
from ucjax.formats.findings import Findings
from ucjax.formats.in_memory import InMemory
from ucjax.formats.network_options import checked_case
from ucjax.formats.pypsa.convert import case_of
from ucjax.formats.pypsa.network import is_network, read_network
from ucjax.formats.pypsa.write_back import write_network
from ucjax.formats.read_options import ReadOptions
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.solution import Solution


def load(
    source: str | os.PathLike[str] | Mapping[str, Any] | Any,
    *,
    ignore_network: bool = False,
    network: str | os.PathLike[str] | None = None,
    contingencies: Literal["all", "none"] | None = None,
    quadratic: Literal["a", "c"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
    encoding: str | None = None,
    days: str | int | date | None = None,
    columns: Mapping[str, str] | None = None,
    ignore_columns: Sequence[str] = (),
    ignore_unknown_columns: bool = False,
    initial_state: Literal["on", "off"] | None = None,
) -> Case:
    """Read a case from a file, a folder, a dict or a `pypsa.Network`, or take a built-in one.

    A dict has the form of the JSON file, with arrays or pandas series in the place of lists; or it
    holds a pandas frame for each table. Either is checked as a file is.

    A file is our JSON, UnitCommitment.jl's, a workbook or PyPSA's netCDF; a folder holds our
    tables or PyPSA's. `ignore_network` pools all buses, `network` takes the buses and lines from
    a MATPOWER file, and `contingencies` overrides the case's own. The other options settle what a
    file leaves ambiguous; `quadratic` says which of the columns a, b, c multiplies the output
    squared. `days` keeps one day or a range, as in "2020-07-05..2020-07-18" or "186..199".

    For tables, `columns` maps their headings to ours, `ignore_columns` and
    `ignore_unknown_columns` leave columns out, and `initial_state` is that of units without one.

    The arrays are float64 if JAX has that enabled, else float32. Raises `InputError`.
    """
    options = ReadOptions(
        ignore_network=ignore_network,
        network=network,
        contingencies=contingencies,
        quadratic=quadratic,
        decimal=decimal,
        dates=dates,
        encoding=encoding,
        days=days,
        columns=columns,
        ignore_columns=ignore_columns,
        ignore_unknown_columns=ignore_unknown_columns,
        initial_state=initial_state,
    )
    if isinstance(source, Mapping):
        source = InMemory(source)
    if isinstance(source, str | os.PathLike):
        return build_case(read_case(source, options))
    if not is_network(source):
        kind = type(source).__name__
        raise InputError(f"expected a path, a name, a dict or a pypsa.Network, got {kind}")
    findings = Findings("network", options)
    return build_case(checked_case(case_of(read_network(source, findings), findings), findings))


def write_to_pypsa(network: Any, case: Case, solution: Solution) -> None:
    """Write a schedule and its prices into the `pypsa.Network` that `case` was loaded from.

    Raises `InputError` if there is no schedule, or if the network's assets are not the case's.
    """
    if not is_network(network):
        raise InputError(f"expected a pypsa.Network, got {type(network).__name__}")
    write_network(network, case.names, solution)
