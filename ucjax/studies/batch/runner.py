"""Work through chunks in order, here or on a Dask cluster."""

import collections
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple

import jax

import ucjax
from ucjax.model.errors import InputError
from ucjax.model.quantities import Fields
from ucjax.runtime.devices import devices_of
from ucjax.runtime.job import Job
from ucjax.studies.batch.engine import Answers, Engine

CONNECT_SECONDS = 10
_COMPILING = threading.Lock()  # so that a worker's threads compile once between them


class Work(NamedTuple):
    job: Job
    device: str  # as `--device` has it
    chunk_size: int
    version: str = ucjax.__version__


def answer_chunks(
    work: Work, chunks: Iterable[Fields], scheduler: str | None
) -> Generator[tuple[Fields, Answers], None, None]:
    """Only a few chunks are in flight at once, so memory does not grow with the batch."""
    if scheduler is None:
        engine = Engine(work.job, devices_of(work.device), work.chunk_size)
        # The next chunk runs while the caller checks and writes this one.
        yield from _in_order(chunks, engine.begin, window=lambda: 2)
        return
    with _connect(scheduler) as client:
        try:
            yield from _in_order(
                chunks,
                lambda fields: client.submit(_on_worker, work, fields, pure=False).result,
                window=lambda: 2 * sum(client.nthreads().values()) + 2,
            )
        except _cluster_errors() as error:
            raise InputError(f"scheduler {scheduler}: the cluster failed: {error}") from None


def _in_order(
    chunks: Iterable[Fields],
    begin: Callable[[Fields], Callable[[], Answers]],
    window: Callable[[], int],
) -> Iterator[tuple[Fields, Answers]]:
    pending = collections.deque[tuple[Fields, Callable[[], Answers]]]()
    for fields in chunks:
        pending.append((fields, begin(fields)))
        while len(pending) >= window():
            oldest, wait = pending.popleft()
            yield oldest, wait()
    for fields, wait in pending:
        yield fields, wait()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f'scheduler {address}: needs the dask extra: pip install ".[dask]" in the checkout'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {address}: cannot connect: {error}") from None


def _cluster_errors() -> tuple[type[BaseException], ...]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    return KilledWorker, CancelledError, OSError, ImportError, RuntimeError


def _on_worker(work: Work, fields: Fields) -> Answers:
    """The scheduler gives a dead worker's chunks to another."""
    if work.version != ucjax.__version__:
        raise InputError(f"a worker has ucjax {ucjax.__version__}, and the client {work.version}")
    with jax.enable_x64(work.job.case.demand.dtype.itemsize == 8):
        with _COMPILING:
            wait = Engine(work.job, devices_of(work.device), work.chunk_size).begin(fields)
        return wait()
