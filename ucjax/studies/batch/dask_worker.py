"""What a Dask worker does for a batch. It gets arrays, and has its own devices and cache."""

import contextlib
import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import jax
from distributed import get_worker
from distributed.comm import get_address_host

import ucjax
from ucjax.model.errors import InputError
from ucjax.model.quantities import Fields
from ucjax.runtime.devices import has_own_share, share_accelerators
from ucjax.runtime.exhaustion import is_out_of_memory, out_of_memory
from ucjax.runtime.job import Job
from ucjax.runtime.limits import OWN_BYTES, Limit
from ucjax.runtime.memory import check_fits, limit_on
from ucjax.studies.batch.engine import Answers
from ucjax.studies.batch.runner import LocalRunner

_COMPILING = threading.Lock()  # so that a worker's threads compile once between them


class Order(NamedTuple):
    device: str  # as `--device` has it
    threads: dict[str, int]  # of each worker, by its address
    version: str = ucjax.__version__


def platform(order: Order) -> str:
    return _runner(order).platform()


def chunk_size(order: Order, job: Job) -> int:
    return _runner(order).chunk_size(job)


def answers(order: Order, job: Job, size: int, fields: Fields) -> Answers:
    """The scheduler gives a dead worker's chunks to another."""
    runner = _runner(order)
    with (
        _within_memory(job, runner),
        jax.enable_x64(job.case.demand.dtype.itemsize == 8),
        jax.default_device(runner.devices[0]),
    ):
        with _COMPILING:
            wait = runner.engine(job, size).begin(fields)
        return wait()


def _runner(order: Order) -> LocalRunner:
    """The workers of one host are taken to share its accelerators, unless each has its part."""
    if order.version != ucjax.__version__:
        raise InputError(f"a worker has ucjax {ucjax.__version__}, and the client {order.version}")
    share_accelerators()
    worker = get_worker()
    threads = ({} if has_own_share() else order.threads) | {worker.address: worker.state.nthreads}
    host = get_address_host(worker.address)
    sharers = sum(n for address, n in threads.items() if get_address_host(address) == host)
    try:
        return LocalRunner(order.device, sharers)
    except InputError as error:
        raise InputError(f"worker {worker.address}: {error}") from None


@contextlib.contextmanager
def _within_memory(job: Job, runner: LocalRunner) -> Iterator[None]:
    worker, limit = get_worker(), limit_on(runner.devices)
    if runner.platform() == "cpu":
        own = Limit(worker.memory_manager.memory_limit or math.inf, "its --memory-limit", OWN_BYTES)
        limit = min(limit, own, key=lambda x: x.free)
    check_fits(job.shape.sizes, f"worker {worker.address}", limit)
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        raise InputError(f"worker {worker.address}: {out_of_memory(error, limit)}") from None
