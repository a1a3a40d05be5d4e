"""The loop behind every solve that is not traced: the driver's stages, one call at a time."""

import dataclasses
import math
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ucjax import solver
from ucjax.certify.infeasibility import has_unbounded_dual
from ucjax.dual import polish
from ucjax.dual.ascent import Ascent
from ucjax.model.case import Case
from ucjax.model.problem import prepare
from ucjax.model.request import Request, WarmStart
from ucjax.model.settings import AscentSettings, Settings, Shape
from ucjax.model.shapes import resized
from ucjax.model.solution import Solution
from ucjax.runtime.devices import device_of
from ucjax.runtime.job import Job, Options, job_for
from ucjax.runtime.programs import Optimisation, Program, program
from ucjax.runtime.room import ROWS_PER_PRICED_ROW, ask_for_room, lacks_room, with_room
from ucjax.search.rounds import Candidate, Search, Source, opening

# In units x periods. A case that is linked in time counts for more, as its search
# is that much longer.
LINKED_WORK = 10
TINY_CASE = 32
LITTLE_WORK = 300  # up to which optimised code saves a single solve under half a second
LARGE_CASE = 15_000  # from which the price search repays the slower emitters
EXACT_GAP = 1e-9  # within which the prices need no polish
WHOLE, TRIAL_SHARE = np.float32(1), np.float32(1 / 14)  # of the steps of the price search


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

    def seconds_for_prices(self) -> float:
        return math.inf

    def hurrying(self) -> None:
        """The price search takes fewer steps than usual, to fit in those seconds."""

    def searching(self) -> None:
        """A round begins, and has its programs."""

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


class _Rounds(NamedTuple):
    """The programs of a round, in one float type. The proposers begin when first asked for."""

    judge: Program
    nests: Callable[[], Program]
    sweep: Callable[[], Program]


class Run:
    """The programs of one job. Making it begins them, before any is waited for."""

    def __init__(self, job: Job, options: Options, device: jax.Device, watcher: Watcher) -> None:
        self._job, self._device, self._watcher = job, device, watcher
        self._is_tiny = _cells(job) <= TINY_CASE
        of_prices, self._optimisation = _optimisations(job, options)
        self._stage = stage = partial(
            program, devices=[device], optimisation=self._optimisation, on_compile=watcher.compiling
        )
        # The rounds do not depend on how the prices were found, so several methods share them.
        self._settings = dataclasses.replace(job.settings, ascent=AscentSettings())

        # What has no long loop runs in milliseconds, even without optimised code.
        brief = partial(stage, optimisation=Optimisation.NONE, settings=self._settings)
        self._start = brief(_start, (job.case, job.request, job.warm))
        start = self._start.out_info
        self._climb = stage(
            solver.climb, (start, WHOLE), optimisation=of_prices, settings=job.settings.ascent
        )
        ascent, dual_values = self._climb.out_info
        self._open = brief(solver.opened, (start, ascent, dual_values))
        context, search = self._open.out_info
        self._rounds = self._rounds_for(context, search)
        # A tiny case is often settled by its first round, and then needs no nests, sweep or polish.
        if not self._is_tiny:
            self._rounds.nests()
        self._widening = None
        if solver.mixes_precision(job.case, job.settings):
            widen = brief(_widened, (job.case, context, search))
            context, search = widen.out_info
            self._widening = (widen, self._rounds_for(context, search))

        monitored, prices = context.ascent.monitored, context.ascent.prices
        steps = polish.steps_for(job.shape, 0 if monitored is None else len(monitored.element))
        self._polish_steps = np.int32(steps if options.polishes else 0)
        to_polish = (context.problem, prices, context.price_scale, self._polish_steps)
        self._polish = cache(partial(stage, polish.polish, to_polish))
        if self._polish_steps and not self._is_tiny:
            self._polish()
        self._finish = stage(
            solver.finish,
            (job.case, context, search, prices, dual_values),
            optimisation=Optimisation.NONE if options.runs_once else self._optimisation,
        )

    def _rounds_for(self, context: solver.Context, search: Search) -> _Rounds:
        stage = partial(self._stage, arguments=(context, search), settings=self._settings)
        # A sweep is too much work to run without optimised code.
        of_sweep = self._optimisation if self._is_tiny else Optimisation.PLAIN
        candidate = Candidate(search.best.on, search.best.modes)
        return _Rounds(
            judge=stage(_judge, arguments=(context, search, candidate)),
            nests=cache(partial(stage, solver.from_nests)),
            sweep=cache(partial(stage, solver.from_sweep, optimisation=of_sweep)),
        )

    def search(self) -> tuple[solver.Context, Search, Array]:
        """As `solver.init` returns them, once the last round has run."""
        job, watcher = self._job, self._watcher
        watcher.pricing()
        start = self._start(job.case, job.request, job.warm)
        ascent, dual_values = self._climbed(start)
        context, search = self._open(start, ascent, dual_values)
        if context.ascent.pressure is not None and (pressure := float(context.ascent.pressure)) > 1:
            ask_for_room(job, ROWS_PER_PRICED_ROW * pressure)
        search = self._through_rounds(self._rounds, context, search)
        if self._widening is not None:
            widen, rounds = self._widening
            context, search = widen(job.case, context, search)
            search = self._through_rounds(rounds, context, search)

        has_answer = math.isfinite(search.best.cost) or context.is_infeasible
        if not has_answer and watcher.lets_prove():
            is_infeasible = is_proven_infeasible(job.case, self._device, self._optimisation)
            context = context._replace(is_infeasible=np.bool_(is_infeasible))
        return context, search, dual_values

    def _climbed(self, start: solver.Start) -> tuple[Ascent, Array]:
        """Against a clock, a brief trial shows how many steps of the price search fit."""
        watcher, share = self._watcher, WHOLE
        found: tuple[Ascent, Array]
        if math.isfinite(watcher.seconds_for_prices()):
            self._climb.wait()
            began = time.monotonic()
            found = jax.block_until_ready(self._climb(start, TRIAL_SHARE))
            trials = watcher.seconds_for_prices() / (time.monotonic() - began)
            if (share := min(np.float32(trials * TRIAL_SHARE), WHOLE)) < WHOLE:
                watcher.hurrying()
            if share < 2 * TRIAL_SHARE:
                return found
        found = self._climb(start, share)
        return found

    def _through_rounds(self, rounds: _Rounds, context: solver.Context, search: Search) -> Search:
        watcher, goes_on, source = self._watcher, True, Source.OPENING
        while goes_on:
            proposer = None
            if source != Source.OPENING:
                proposer = rounds.nests() if source == Source.NESTS else rounds.sweep()
                proposer.wait()
            rounds.judge.wait()
            search = jax.block_until_ready(search)
            watcher.searching()
            candidate = proposer(context, search) if proposer else opening(jax.device_get(search))
            search, standing = rounds.judge(context, search, candidate)
            number, cost, bound, gap, goes_on, source, crowding = np.asarray(standing).tolist()
            is_crowded = lacks_room(crowding, goes_on, cost)
            latest = Round(int(number), cost, bound, gap)
            may_go_on = watcher.lets_go_on(latest, is_last=not (goes_on or is_crowded))
            if may_go_on and is_crowded:
                ask_for_room(self._job, crowding)
            goes_on = may_go_on and goes_on
        return search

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


def _start(case: Case, request: Request, warm: WarmStart, settings: Settings) -> solver.Start:
    return solver.first_prices(*solver.for_the_search(case, request, warm, settings))


def _widened(case: Case, context: solver.Context, search: Search, settings: Settings) -> Any:
    return solver.widened(prepare(case), context, search, settings)


def _judge(
    context: solver.Context, search: Search, candidate: Candidate, settings: Settings
) -> tuple[Search, Array]:
    """The standing is one array, so that a round waits for one transfer."""
    search = solver.judge(context, search, candidate, settings)
    standing = solver.standing(context, search, settings)
    return search, jnp.stack([x.astype(search.best.cost.dtype) for x in standing])


def _prove(case: Case) -> Array:
    return has_unbounded_dual(prepare(case))
