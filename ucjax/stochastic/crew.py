"""How the stages of a stochastic commitment are run over its scenarios.

The driver is written once. `Traced` runs it inside one program; `runtime/stochastic_crew.py` runs
it from the host, a chunk at a time and on many devices.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array, lax

LANES, DEVICES = "lanes", "devices"
Stage = Callable[..., Any]


class Peers(NamedTuple):
    """What one scenario can learn of the others, in a stage that runs them together."""

    axes: tuple[str, ...] = (LANES,)  # the innermost first

    def total(self, tree: Any) -> Any:
        for axis in self.axes:
            tree = lax.psum(tree, axis)
        return tree

    def gathered(self, value: Array) -> Array:
        """[scenarios] of one number each."""
        for axis in self.axes:
            value = lax.all_gather(value, axis).ravel()
        return value

    def own(self, values: Array) -> Array:
        """The inverse of `gathered`."""
        for axis in reversed(self.axes):
            values = values.reshape(lax.axis_size(axis), -1)[lax.axis_index(axis)]
        return values[0]


class Crew(Protocol):
    """A stage is a module's own function. `rows` is a pytree with a first axis of scenarios."""

    def together(self, stage: Stage, shared: Any, rows: Any, **static: Hashable) -> Any:
        """`stage(shared, row, peers)` in lockstep. The rows are `Future`s."""

    def each(self, stage: Stage, shared: Any, rows: Any, **static: Hashable) -> Any:
        """`stage(shared, row)`, in any order."""

    def once(self, stage: Stage, *arguments: Any, **static: Hashable) -> Any: ...

    def switch(self, number: Array, branches: Sequence[Callable[[], Any]]) -> Any: ...


class Traced(NamedTuple):
    lanes: int = 1  # scenarios that `each` takes side by side

    def together(self, stage: Stage, shared: Any, rows: Any, **static: Hashable) -> Any:
        return jax.vmap(partial(stage, shared, peers=Peers(), **static), axis_name=LANES)(rows)

    def each(self, stage: Stage, shared: Any, rows: Any, **static: Hashable) -> Any:
        for_one = partial(stage, shared, **static)
        if self.lanes == 1:  # under `vmap` both branches of every `cond` would run
            return lax.map(for_one, rows)
        # The `batch_size` of `lax.map` compiles its remainder apart, and fails on an empty array.
        count = len(jax.tree.leaves(rows)[0])
        places = np.arange(count + -count % self.lanes).clip(max=count - 1).reshape(-1, self.lanes)
        answers = lax.map(jax.vmap(for_one), jax.tree.map(lambda x: x[places], rows))
        return jax.tree.map(lambda x: x.reshape(places.size, *x.shape[2:])[:count], answers)

    def once(self, stage: Stage, *arguments: Any, **static: Hashable) -> Any:
        return stage(*arguments, **static)

    def switch(self, number: Array, branches: Sequence[Callable[[], Any]]) -> Any:
        return lax.switch(number, branches)
