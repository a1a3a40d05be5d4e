"""Work through chunks in order, on this machine's devices."""

import collections
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from ucjax.model.quantities import Fields
from ucjax.runtime.devices import devices_of
from ucjax.runtime.job import Job
from ucjax.runtime.memory import default_chunk_size
from ucjax.studies.batch.engine import Answers, Engine, width_of

Answered = Iterator[tuple[Fields, Answers]]


class Runner(Protocol):
    """A batch is planned for the devices that do its work, wherever they are."""

    def platform(self) -> str: ...

    def chunk_size(self, job: Job) -> int:
        """The default."""

    def answers(self, job: Job, chunk_size: int, chunks: Iterable[Fields]) -> Answered:
        """Only a few chunks are in flight at once, so memory does not grow with the batch."""


class LocalRunner:
    def __init__(self, device: str, sharers: int = 1) -> None:
        """`device` is as `--device` has it. So many `sharers` work on each at once."""
        self.devices, self._sharers = devices_of(device), sharers

    def platform(self) -> str:
        return str(self.devices[0].platform)

    def chunk_size(self, job: Job) -> int:
        return default_chunk_size(job.shape, width_of(job, self.devices, self._sharers))

    def engine(self, job: Job, chunk_size: int) -> Engine:
        return Engine(job, self.devices, chunk_size, self._sharers)

    def answers(self, job: Job, chunk_size: int, chunks: Iterable[Fields]) -> Answered:
        # The next chunk runs while the caller checks and writes this one.
        return in_order(chunks, self.engine(job, chunk_size).begin, window=lambda: 2)


def in_order(
    chunks: Iterable[Fields],
    begin: Callable[[Fields], Callable[[], Answers]],
    window: Callable[[], int],
) -> Answered:
    pending = collections.deque[tuple[Fields, Callable[[], Answers]]]()
    for fields in chunks:
        pending.append((fields, begin(fields)))
        while len(pending) >= window():
            oldest, wait = pending.popleft()
            yield oldest, wait()
    for fields, wait in pending:
        yield fields, wait()
