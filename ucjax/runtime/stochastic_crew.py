"""Run the stages of a stochastic commitment from the host, on all devices of all processes.

Between stages every array is NumPy's, and every process holds all of them. So a device needs room
only for its share of the price search, and for one chunk of anything else.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as Spec

from ucjax.runtime.programs import Optimisation, Program, program
from ucjax.stochastic.crew import DEVICES, LANES, Peers, Stage, Traced
from ucjax.stochastic.driver import LIGHT_STAGES
from ucjax.stochastic.study import Future

_SPECS = (Spec(), Spec(DEVICES))  # of what is shared, and of the rows


@dataclasses.dataclass(frozen=True, kw_only=True)
class HostCrew:
    devices: Sequence[jax.Device]
    depth: int  # scenarios that each device takes in a chunk
    lanes: int  # of those, side by side
    of_prices: Optimisation  # the one stage that runs the scenarios together
    on_compile: Callable[[], None] = lambda: None
    on_chunk: Callable[[int], None] = lambda _: None  # is told how many are done, and may raise
    # A rehearsal begins to compile each stage, runs none, and answers with zeros.
    is_rehearsal: bool = False

    @property
    def is_spread(self) -> bool:
        return len({device.process_index for device in self.devices}) > 1

    def together(self, stage: Stage, shared: Any, rows: Future, **static: Hashable) -> Any:
        count, devices = len(rows.probability), len(self.devices)
        places = np.arange(devices * math.ceil(count / devices))
        rows = _taken(rows, places)
        rows = rows._replace(probability=rows.probability * (places < count))
        ready = self._sharded(_together, self.of_prices, stage, (shared, rows), static)
        if self.is_spread and not self.is_rehearsal:
            ready.wait()
            self.holds_anywhere(False)  # so that none begins while another still compiles
        return jax.tree.map(lambda x: x[:count], self._run(ready, shared, rows))

    def each(self, stage: Stage, shared: Any, rows: Any, **static: Hashable) -> Any:
        count, size = len(jax.tree.leaves(rows)[0]), len(self.devices) * self.depth
        example = (shared, jax.tree.map(partial(_zeros, count=size), rows))
        ready = self._sharded(
            _each, _optimisation_of(stage), stage, example, static | {"lanes": self.lanes}
        )
        whole = jax.tree.map(partial(_zeros, count=count), ready.out_info)
        if self.is_rehearsal:
            return whole
        whole = jax.tree.map(np.array, whole)
        for first in range(0, count, size):
            last = min(first + size, count)
            answers = self._run(ready, shared, _taken(rows, np.arange(first, first + size)))
            for table, answer in zip(*map(jax.tree.leaves, (whole, answers)), strict=True):
                table[first:last] = answer[: last - first]
            self.on_chunk(last)
        return whole

    def once(self, stage: Stage, *arguments: Any, **static: Hashable) -> Any:
        """Machines may round differently, so all go on from the first one's answer."""
        device = next(x for x in self.devices if x.process_index == jax.process_index())
        more: Any = {"on_compile": self.on_compile, **static}
        with jax.default_device(device):
            ready = program(stage, arguments, [device], _optimisation_of(stage), **more)
            if self.is_rehearsal:
                return jax.tree.map(_zeros, ready.out_info)
            answer = jax.device_get(ready(*arguments))
        return self.from_the_first(answer)

    def switch(self, number: Array, branches: Sequence[Callable[[], Any]]) -> Any:
        return branches[int(number)]()

    def from_the_first(self, tree: Any) -> Any:
        """Of the processes, which must all ask."""
        if not self.is_spread:
            return tree
        agreed = multihost_utils.broadcast_one_to_all(tree)
        return jax.tree.map(lambda new, old: np.asarray(new, old.dtype), agreed, tree)

    def holds_anywhere(self, condition: bool) -> bool:
        """In any of the processes, which must all ask."""
        if not self.is_spread:
            return condition
        return bool(multihost_utils.process_allgather(np.int32(condition)).any())

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (DEVICES,))

    def _sharded(
        self,
        over_rows: Stage,
        optimisation: Optimisation,
        stage: Stage,
        arguments: tuple[Any, Any],
        static: dict[str, Any],
    ) -> Program:
        return program(
            over_rows,
            arguments,
            self.devices,
            optimisation,
            on_compile=self.on_compile,
            in_shardings=tuple(NamedSharding(self._mesh, spec) for spec in _SPECS),
            mesh=self._mesh,
            stage=_Named(stage),
            **static,
        )

    def _run(self, ready: Program, *arguments: Any) -> Any:
        if self.is_rehearsal:
            return jax.tree.map(_zeros, ready.out_info)
        if not self.is_spread:
            return jax.device_get(ready(*arguments))

        def placed(x: Any, spec: Spec) -> Array:
            x, sharding = np.asarray(x), NamedSharding(self._mesh, spec)
            return jax.make_array_from_callback(x.shape, sharding, x.__getitem__)

        pairs = zip(arguments, _SPECS, strict=True)
        trees = (jax.tree.map(partial(placed, spec=spec), tree) for tree, spec in pairs)
        # Devices that wait for each other in a collective give up long before a slow chunk ends.
        answer = jax.block_until_ready(ready(*trees))
        return multihost_utils.process_allgather(answer, tiled=True)


class _Named(partial[Any]):
    """A stage whose `repr` is the same in every process, as the cache on disk needs."""

    def __repr__(self) -> str:
        return f"{self.func.__module__}.{self.func.__name__}"

    def __hash__(self) -> int:
        return hash(self.func)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Named) and self.func is other.func


def _optimisation_of(stage: Stage) -> Optimisation:
    return Optimisation.NONE if stage in LIGHT_STAGES else Optimisation.NESTED


def _zeros(like: Any, count: int | None = None) -> Any:
    """They take no memory. `count` replaces the length of the first axis."""
    shape = like.shape if count is None else (count, *like.shape[1:])
    return np.broadcast_to(np.zeros((), like.dtype), shape)


def _taken(rows: Any, places: Any) -> Any:
    """Places past the end repeat the last row."""
    return jax.tree.map(lambda x: np.take(x, places, axis=0, mode="clip"), rows)


def _together(shared: Any, rows: Any, mesh: Mesh, stage: Stage, **static: Hashable) -> Any:
    peers = Peers((LANES, DEVICES) if mesh.size > 1 else (LANES,))

    def on_one_device(shared: Any, rows: Any) -> Any:
        return jax.vmap(partial(stage, shared, peers=peers, **static), axis_name=LANES)(rows)

    return _on_all(mesh, on_one_device)(shared, rows)


def _each(shared: Any, rows: Any, mesh: Mesh, stage: Stage, lanes: int, **static: Hashable) -> Any:
    return _on_all(mesh, partial(Traced(lanes).each, stage, **static))(shared, rows)


def _on_all(mesh: Mesh, function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return jax.shard_map(function, mesh=mesh, in_specs=_SPECS, out_specs=_SPECS[1], check_vma=False)
