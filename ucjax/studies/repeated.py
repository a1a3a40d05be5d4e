"""Solve one case after another with a single compiled program."""

import functools
from pathlib import Path
from typing import NamedTuple

import jax

from ucjax import solver
from ucjax.formats.json_file import Document
from ucjax.model import request
from ucjax.model.case import Case
from ucjax.model.options import DEFAULT_GAP
from ucjax.model.solution import Solution
from ucjax.runtime.compiling import compiled


class Search(NamedTuple):
    """The options of `solve`."""

    method: str = "hybrid"
    gap: float = DEFAULT_GAP
    rounds: int | None = None
    seed: int = 0
    cache: Path | None = None

    @property
    def used(self) -> Document:
        """For a result's `solver` key."""
        return {"method": self.method, "seed": self.seed}

    def __call__(self, case: Case, warm: request.WarmStart) -> Solution:
        solver.check_method(self.method)
        case, stop = request.normalised(case), request.stopping(self.gap, self.rounds)
        arguments, devices = (case, stop, self.seed, warm), list(case.demand.devices())
        solve = functools.partial(solver.solve_without_proof, method=self.method)
        program = compiled(("solve", self.method), solve, arguments, case, devices, self.cache)
        solution: Solution = jax.device_get(program(*arguments))
        return solution
