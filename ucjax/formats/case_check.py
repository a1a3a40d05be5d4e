"""Check a `Case` that `replace` has changed, by the rules of a case file."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.asset_groups import split_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_schema import case_problems
from ucjax.formats.findings import Findings
from ucjax.formats.in_memory import NAME
from ucjax.formats.network_options import checked_graph
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.fields import FLAG, declared_values
from ucjax.model.shapes import in_full
from ucjax.model.traced import values_of


def check_case(case: Case) -> None:
    """Raise `InputError` unless a case file could hold this case. It says nothing of whether the
    case has a schedule. Under `jax.jit` or `jax.vmap` the numbers are not known, so it raises."""
    if not isinstance(case, Case):
        raise InputError(
            f"expected a Case, got {type(case).__name__}; ucjax.load checks the others"
        )
    if (known := values_of(case)) is None:
        raise InputError("check_case cannot see the numbers under jax.jit or jax.vmap")
    full = in_full(known, float)
    document, findings = split_case(case_document(full)), Findings(NAME)
    for place, cause in _lost_in_a_file(full):
        findings.problem(NAME, f"{place}: {cause}")
    findings.report(case_problems(document))
    findings.stop_if_any()
    if "buses" in document:
        checked_graph(document, findings)


def _lost_in_a_file(case: Case) -> Iterator[tuple[str, str]]:
    """What is wrong with the arrays, but would not show in the document."""
    for value, field in declared_values(case):
        place = f"{field.owner}.{field.name}"
        if field.unit == FLAG and not np.isin(value, (0, 1)).all():
            yield place, "expected 0 or 1"
        # A file says so by leaving the key out, which gives the default.
        is_default = (value == field.if_absent) | (value == field.padding)
        if len(odd := value[np.isinf(value) & ~is_default]):
            yield place, f"expected finite numbers, got {odd[0]}"
    units = case.thermal
    for name in ("cost_knots", "startup_lags"):
        if (np.diff(getattr(units, name), axis=1) < 0).any():
            yield f"Thermal.{name}", "expected values that never fall"
    if units.cost_knots[:, 0].any():
        yield "Thermal.cost_knots", "expected 0 as each unit's first"
    on, off = units.fixed_on, units.fixed_off
    if on is not None and off is not None and (on * off).any():
        yield "Thermal.fixed_on", "is 1 in a period in which fixed_off is 1 too"
