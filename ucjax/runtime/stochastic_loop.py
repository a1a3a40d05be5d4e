"""The loop behind every stochastic commitment that is not traced."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from ucjax.model.shapes import resized, sizes_of
from ucjax.model.solution import Plan
from ucjax.runtime import host_loop
from ucjax.runtime.devices import least_of_all
from ucjax.runtime.host_loop import Round
from ucjax.runtime.memory import CHUNK_CELLS, bytes_to_solve, lanes_on, limit_on, solves_held
from ucjax.runtime.room import ROWS_PER_PRICED_ROW, ask_for_room, lacks_room, with_room
from ucjax.runtime.stochastic_crew import HostCrew
from ucjax.runtime.stochastic_job import StochasticJob
from ucjax.stochastic import driver
from ucjax.stochastic.driver import Context, Search

# In units x periods x scenarios on one device: from here, the slower emitters repay compiling.
LARGE_SHARE = 300_000


class Watcher(host_loop.Watcher):
    def dispatching(self, done: int, count: int) -> None: ...

    def lets_finish_round(self) -> bool:
        """Asked between two chunks of scenarios, once there is a valid plan."""
        return True


class _Abandoned(Exception):
    """A round, in its middle."""


def solve(job: StochasticJob, devices: Sequence[jax.Device], watcher: Watcher) -> Plan:
    """The plan, in NumPy arrays."""
    crew = crew_for(job, devices, watcher)
    return resized(driver.finish(crew, *searched(job, crew, watcher)), job.shape.sizes)


def crew_for(job: StochasticJob, devices: Sequence[jax.Device], watcher: Watcher) -> HostCrew:
    """Its chunks are all alike, so that the last repeats few scenarios."""
    if len({device.process_index for device in devices}) == 1:
        devices = devices[: job.scenario_count]
    case, share = job.case, math.ceil(job.scenario_count / len(devices))
    lanes = least_of_all(lanes_for(job, devices, share), devices)
    steps, cells = math.ceil(share / lanes), len(case.demand) * len(case.thermal.on_t0)
    most_steps = CHUNK_CELLS // cells
    if devices[0].platform != "cpu":  # a chunk's arguments and answers are on the device too
        held = least_of_all(min(solves_held(limit_on(devices), _bytes_of(job)), share), devices)
        most_steps = min(most_steps, math.ceil(held / lanes))
    chunks = math.ceil(steps / max(most_steps, 1))
    return HostCrew(
        devices=devices,
        depth=lanes * math.ceil(steps / chunks),
        lanes=lanes,
        of_prices=host_loop.optimisation_of_prices(job.shape, is_long=cells * share > LARGE_SHARE),
        on_compile=watcher.compiling,
    )


def lanes_for(job: StochasticJob, devices: Sequence[jax.Device], scenarios: int) -> int:
    return min(lanes_on(devices, _bytes_of(job)), scenarios)


def _bytes_of(job: StochasticJob) -> int:
    return bytes_to_solve(sizes_of(job.case), job.case.monitoring_room)


def searched(job: StochasticJob, crew: HostCrew, watcher: Watcher) -> tuple[Context, Search]:
    return with_room(lambda job: _search(job, crew, watcher), job)


def _search(job: StochasticJob, crew: HostCrew, watcher: Watcher) -> tuple[Context, Search]:
    # The nests wait until a round needs them, since the first often closes the gap.
    rehearsal = dataclasses.replace(crew, is_rehearsal=True)
    context, search = driver.init(rehearsal, job.study, job.futures, job.settings, job.is_averse)
    driver.finish(rehearsal, context, driver.step(rehearsal, context, search, job.settings))

    watcher.pricing()
    context, search = driver.init(crew, job.study, job.futures, job.settings, job.is_averse)
    if (pressure := context.relaxations.ascent.pressure) is not None and pressure.max() > 1:
        ask_for_room(job, ROWS_PER_PRICED_ROW * float(pressure.max()))

    def on_chunk(done: int) -> None:
        watcher.dispatching(done, job.scenario_count)
        may_stop = done < job.scenario_count and np.isfinite(search.standing.cost)
        if may_stop and crew.holds_anywhere(not watcher.lets_finish_round()):
            raise _Abandoned

    watcher.searching()
    watched, goes_on = dataclasses.replace(crew, on_chunk=on_chunk), True
    while goes_on:
        try:
            search = driver.step(watched, context, search, job.settings)
        except _Abandoned:
            break
        now = search.standing
        latest = Round(int(now.rounds), float(now.cost), float(now.bound), float(now.gap))
        is_crowded = lacks_room(float(now.crowding), bool(now.goes_on), latest.cost)
        may_go_on = watcher.lets_go_on(latest, is_last=not (now.goes_on or is_crowded))
        may_go_on = not crew.holds_anywhere(not may_go_on)
        if may_go_on and is_crowded:
            ask_for_room(job, float(now.crowding))
        goes_on = may_go_on and bool(now.goes_on)
    return context, search
