import itertools

import numpy as np
import pytest
from gradient_cases import field, with_field  # noqa: F401
from milp import Model

import ucjax
from ucjax.audit.schedule import audit
from ucjax.formats.build_case import build_case
from ucjax.formats.case_schema import check_case
from ucjax.results.document import result_document

# The shape that most tests of the whole solve share, so that it compiles once.
FULL = {"units": 5, "periods": 9, "ramps": True, "fleets": 1}


def approx(expected, **tolerances):
    """`pytest.approx` cannot take a JAX scalar."""
    return pytest.approx(float(expected), **tolerances)


def solved(document, **options):
    """The result document. It has a schedule only if the audit passed it."""
    check_case(document, "test case")
    case = build_case(document)
    return result_document(document, ucjax.solve(case, **options), {})


def milp_bracket(document, **model_options):
    """A proven bound and a true cost from HiGHS, or None if it proves that there is no schedule."""
    outcome = Model(document, **model_options).solve(gap=1e-5)
    if outcome.result is None:
        assert outcome.bound == np.inf
        return None
    verdict = audit(document, outcome.result)
    assert verdict.faults == []
    return outcome.bound, verdict.cost


def unit(low=10, high=100, price=10, **keys):
    """A unit that has long been on, with a linear cost."""
    return {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "quadratic_production": {"quadratic": 0, "linear": price, "constant": 0},
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "unit_on_t0": 1,
        "time_up_t0": 99,
        "time_down_t0": 0,
        **keys,
    }


def switching_cost(unit, on):
    """The start-up costs of one on/off series, or infinity if it breaks a rule of time."""
    if unit.get("must_run") and not all(on):
        return np.inf
    past = [unit["unit_on_t0"]] * (unit["time_up_t0"] + unit["time_down_t0"])
    spells = [(state, len(list(spell))) for state, spell in itertools.groupby([*past, *on])]
    cost = 0.0
    for state, length in spells[:-1]:
        if length < unit["time_up_minimum" if state else "time_down_minimum"]:
            return np.inf
        if not state and (tiers := sorted(unit.get("startup", []), key=lambda x: x["lag"])):
            cost += [tiers[0], *(x for x in tiers if x["lag"] <= length)][-1]["cost"]
    return cost
