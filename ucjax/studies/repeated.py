"""Solve one case after another with a single compiled program."""

import functools
from typing import Any, NamedTuple

import jax

from ucjax import solver
from ucjax.compiling import quick_options
from ucjax.formats.json_file import Document
from ucjax.model.case import Case
from ucjax.model.solution import Solution
from ucjax.options import DEFAULT_GAP


class Search(NamedTuple):
    """The options of `solve`."""

    method: str = "hybrid"
    gap: float = DEFAULT_GAP
    rounds: int | None = None
    seed: int = 0

    @property
    def used(self) -> Document:
        """For a result's `solver` key."""
        return {"method": self.method, "seed": self.seed}

    def __call__(self, case: Case, warm: solver.WarmStart) -> Solution:
        solver.check_method(self.method)
        case, stop = solver.normalised(case), solver.stopping(self.gap, self.rounds)
        (device,) = case.demand.devices()
        program = _program(self.method, tuple(quick_options(case, device.platform).items()))
        solution: Solution = jax.device_get(program(case, stop, self.seed, warm))
        return solution


@functools.cache
def _program(method: str, options: tuple[tuple[str, Any], ...]) -> Any:
    solve = functools.partial(solver.solve_without_proof, method=method)
    return jax.jit(solve, compiler_options=dict(options))
