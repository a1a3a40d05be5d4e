"""The loop behind every solve that is not traced: the driver's stages, one call at a time."""

import dataclasses
import math
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ucjax import solver
from ucjax.certify.infeasibility import has_unbounded_dual
from ucjax.dispatch.answer import Mode
from ucjax.dual import polish
from ucjax.model.case import Case
from ucjax.model.problem import prepare
from ucjax.model.request import Request, WarmStart
from ucjax.model.settings import AscentSettings, Settings, Shape
from ucjax.model.shapes import resized
from ucjax.model.solution import Solution
from ucjax.runtime.devices import device_of
from ucjax.runtime.job import Job, Options, job_for
from ucjax.runtime.programs import Optimisation, program
from ucjax.runtime.room import ROWS_PER_PRICED_ROW, ask_for_room, lacks_room, with_room
from ucjax.search.rounds import Candidate, Search, Source

# In units x periods. A case that is linked in time counts for more, as its search
# is that much longer.
LINKED_WORK = 10
TINY_CASE = 32
LITTLE_WORK = 300  # up to which optimised code saves a single solve under half a second
LARGE_CASE = 15_000  # from which the price search repays the slower emitters
EXACT_GAP = 1e-9  # within which the prices need no polish


class Round(NamedTuple):
    """A `solver.Standing`, on the host."""

    number: int
    cost: float
    bound: float
    gap: float


class Watcher:
    """Is told how a solve goes. This one shows nothing, and never cuts a search short."""

    def compiling(self) -> None: ...

    def pricing(self) -> None: ...

    def searching(self) -> None: ...

    def lets_go_on(self, latest: Round, is_last: bool) -> bool:
        return True

    def lets_prove(self) -> bool:
        """Asked if no schedule was found, before the search for a proof that there is none."""
        return True


def solve(
    case: Case, options: Options, warm: WarmStart | None = None, watcher: Watcher | None = None
) -> Solution:
    """The solution, in NumPy arrays."""
    device = device_of(case.demand)
    job = job_for(case, options, warm or WarmStart(), device.platform)
    with jax.default_device(device):
        run, found = searched(job, options, device, watcher or Watcher())
        solution = run.finish(*found)
    return resized(jax.tree.map(np.asarray, solution), job.shape.sizes)


def searched(
    job: Job, options: Options, device: jax.Device, watcher: Watcher
) -> tuple["Run", tuple[solver.Context, Search, Array]]:
    def search(job: Job) -> tuple[Run, tuple[solver.Context, Search, Array]]:
        run = Run(job, options, device, watcher)
        return run, run.search()

    return with_room(search, job)


def is_proven_infeasible(
    case: Case, device: jax.Device, optimisation: Optimisation = Optimisation.PLAIN
) -> bool:
    """`case` is padded. The proof is compiled only here, when a case needs it."""
    with jax.default_device(device):
        return bool(program(_prove, (case,), [device], optimisation)(case))


def optimisation_for(job: Job) -> Optimisation:
    """Of a program that searches prices, and is run often."""
    return optimisation_of_prices(job.shape, is_long=_cells(job) > LARGE_CASE)


def optimisation_of_prices(shape: Shape, *, is_long: bool) -> Optimisation:
    if shape.has_network:  # whose time is in products, which the emitters do not speed up
        return Optimisation.NESTED
    return Optimisation.FUSED if is_long else Optimisation.PLAIN


class Run:
    """The programs of one job. Making it begins them, before any is waited for."""

    def __init__(self, job: Job, options: Options, device: jax.Device, watcher: Watcher) -> None:
        self._job, self._device, self._watcher = job, device, watcher
        self._is_tiny = _cells(job) <= TINY_CASE
        of_prices, self._optimisation = _optimisations(job, options)
        stage = partial(
            program, devices=[device], optimisation=self._optimisation, on_compile=watcher.compiling
        )
        # The rounds do not depend on how the prices were found, so several methods share them.
        in_rounds = dataclasses.replace(job.settings, ascent=AscentSettings())

        inputs = (job.case, job.request, job.warm)
        self._init = stage(_init, inputs, optimisation=of_prices, settings=job.settings)
        context, search, dual_values = self._init.out_info
        monitored = context.ascent.monitored
        steps = polish.steps_for(job.shape, 0 if monitored is None else len(monitored.element))
        self._polish_steps = np.int32(steps if options.polishes else 0)
        prices, candidate = context.ascent.prices, Candidate(search.best.on, search.best.modes)
        to_polish = (context.problem, prices, context.price_scale, self._polish_steps)
        in_search = partial(stage, arguments=(context, search), settings=in_rounds)
        self._nests = cache(partial(in_search, solver.from_nests))
        # A sweep is too much work to run without optimised code.
        of_sweep = self._optimisation if self._is_tiny else Optimisation.PLAIN
        self._sweep = cache(partial(in_search, solver.from_sweep, optimisation=of_sweep))
        self._polish = cache(partial(stage, polish.polish, to_polish))
        # It begins before the nests, since it can take twice as long to compile.
        self._judge = stage(_judge, (context, search, candidate), settings=in_rounds)
        # A tiny case is often settled by its first round, and then needs no nests, sweep or polish.
        if not self._is_tiny:
            self._nests()
        if self._polish_steps and not self._is_tiny:
            self._polish()
        # A network's last stage is long to compile and short to run.
        is_brief = options.runs_once and job.shape.has_network
        self._finish = stage(
            solver.finish,
            (job.case, context, search, prices, dual_values),
            optimisation=Optimisation.NONE if is_brief else self._optimisation,
        )

    def search(self) -> tuple[solver.Context, Search, Array]:
        """As `solver.init` returns them, once the last round has run."""
        job, watcher = self._job, self._watcher
        watcher.pricing()
        context, search, dual_values = self._init(job.case, job.request, job.warm)
        if context.ascent.pressure is not None and (pressure := float(context.ascent.pressure)) > 1:
            ask_for_room(job, ROWS_PER_PRICED_ROW * pressure)
        self._judge.wait()
        if not self._is_tiny:
            self._nests().wait()

        watcher.searching()
        goes_on, source = True, Source.OPENING
        while goes_on:
            search, standing = self._judge(context, search, self._propose(source, context, search))
            number, cost, bound, gap, goes_on, source, crowding = np.asarray(standing).tolist()
            is_crowded = lacks_room(crowding, goes_on, cost)
            latest = Round(int(number), cost, bound, gap)
            may_go_on = watcher.lets_go_on(latest, is_last=not (goes_on or is_crowded))
            if may_go_on and is_crowded:
                ask_for_room(job, crowding)
            goes_on = may_go_on and goes_on

        if not (math.isfinite(cost) or context.is_infeasible) and watcher.lets_prove():
            is_infeasible = is_proven_infeasible(job.case, self._device, self._optimisation)
            context = context._replace(is_infeasible=np.bool_(is_infeasible))
        return context, search, dual_values

    def _propose(self, source: Source, context: solver.Context, search: Search) -> Candidate:
        if source == Source.OPENING:  # it needs no program
            modes: Any = np.full(search.best.modes.shape, Mode.OPEN, np.int32)
            return Candidate(np.asarray(search.openings)[int(search.rounds)], modes)
        stage = self._nests if source == Source.NESTS else self._sweep
        candidate: Candidate = stage()(context, search)
        return candidate

    def finish(self, context: solver.Context, search: Search, dual_values: Array) -> Solution:
        case, prices, steps = self._job.case, context.ascent.prices, self._polish_steps
        solution: Solution = self._finish(case, context, search, prices, dual_values)
        if steps and EXACT_GAP < float(solution.gap) < math.inf:
            prices = self._polish()(context.problem, prices, context.price_scale, steps)
            solution = self._finish(case, context, search, prices, dual_values)
        return solution


def _optimisations(job: Job, options: Options) -> tuple[Optimisation, Optimisation]:
    """For the price search, and for the rest."""
    work = _cells(job) * (LINKED_WORK if job.shape.is_linked_in_time else 1)
    if options.runs_once and work <= LITTLE_WORK:
        is_cheap = job.settings.ascent.engine == "gradient"
        return Optimisation.NONE if is_cheap else Optimisation.PLAIN, Optimisation.NONE
    of_prices = optimisation_for(job)
    return of_prices, of_prices if job.shape.has_network else Optimisation.PLAIN


def _cells(job: Job) -> int:
    """With padding, so that cases of one shape are compiled alike."""
    return len(job.case.thermal.on_t0) * len(job.case.demand)


def _init(case: Case, request: Request, warm: WarmStart, settings: Settings) -> Any:
    return solver.init(prepare(case), request, warm, settings)


def _judge(
    context: solver.Context, search: Search, candidate: Candidate, settings: Settings
) -> tuple[Search, Array]:
    """The standing is one array, so that a round waits for one transfer."""
    search = solver.judge(context, search, candidate, settings)
    standing = solver.standing(context, search, settings)
    return search, jnp.stack([x.astype(search.best.cost.dtype) for x in standing])


def _prove(case: Case) -> Array:
    return has_unbounded_dual(prepare(case))
