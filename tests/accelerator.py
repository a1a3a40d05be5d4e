"""Stand-ins for a GPU, and the lowering of programs for one."""

import contextlib
import dataclasses
from types import SimpleNamespace
from unittest import mock

import jax

from ucjax.runtime import library

GIB = 2**30


@dataclasses.dataclass(frozen=True)
class Card:
    """As process 0 sees it."""

    size: float | None = 16 * GIB
    process_index: int = 0
    platform = "gpu"
    device_kind = "test card"
    client = SimpleNamespace(process_index=lambda: 0)

    def memory_stats(self):
        if self.process_index:
            raise RuntimeError("MemoryStats is only supported for addressable PjRt devices.")
        return None if self.size is None else {"bytes_limit": self.size}


@contextlib.contextmanager
def solving_on_a_card():
    """A traced `ucjax.solve` then gets an accelerator's settings."""
    with (
        mock.patch.object(library, "default_device", Card),
        mock.patch.object(library, "job_for", wraps=library.job_for) as planned,
    ):
        yield
    assert {call.args[-1] for call in planned.call_args_list} == {"gpu"}


def lowered_for_cuda(function, *arguments):
    leaves, tree = jax.tree.flatten(arguments)
    program = jax.jit(lambda *leaves: jax.tree.leaves(function(*tree.unflatten(leaves))))
    exported = jax.export.export(program, platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
    return exported
