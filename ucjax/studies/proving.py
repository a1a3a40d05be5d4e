"""The proof that follows a search in a command, and the convex-hull prices of its schedule."""

import dataclasses
import math

import jax
import numpy as np

from ucjax.certify.exact_prices import with_exact_prices
from ucjax.dual import polish
from ucjax.formats.json_file import Document
from ucjax.model.case import Case
from ucjax.model.shapes import resized, sizes_of
from ucjax.model.solution import Solution
from ucjax.model.status import Status
from ucjax.proof.effort import Watcher, effort_for
from ucjax.runtime.job import Options, checked
from ucjax.runtime.library import call
from ucjax.runtime.padding import padded


def after_search(
    case: Case,
    document: Document,
    solution: Solution,
    options: Options,
    prove: bool | float,
    watcher: Watcher | None = None,
) -> Solution:
    """`prove` is as in `effort_for`. A solution that needs no proof imports none of it."""
    effort = effort_for(document, options.method, float(np.asarray(options.gap)), prove)
    if effort is None or int(solution.status) in (Status.OPTIMAL, Status.INFEASIBLE):
        return solution

    from ucjax.proof.finish import proved_solution

    proven = proved_solution(case, document, solution, effort, watcher or Watcher())
    # The search leaves the prices rough if it has no schedule to settle.
    is_first_schedule = math.isfinite(proven.cost) and not math.isfinite(solution.cost)
    return sharpened(case, proven) if options.polishes and is_first_schedule else proven


def sharpened(case: Case, solution: Solution) -> Solution:
    """On the host, with exact convex-hull prices where those are affordable."""
    numbers, shape = checked(case)
    solution = jax.tree.map(np.asarray, solution)
    codes = solution.multipliers.limit_codes
    if not (steps := polish.steps_for(shape, limits=0 if codes is None else len(codes))):
        return solution
    numbers, bare = padded(numbers), dataclasses.replace(solution, proof=None)  # one program serves
    arguments = (numbers, resized(bare, sizes_of(numbers)), np.int32(steps))
    sharper = jax.device_get(call(with_exact_prices, arguments, like=case.demand))
    return dataclasses.replace(resized(sharper, shape.sizes), proof=solution.proof)
