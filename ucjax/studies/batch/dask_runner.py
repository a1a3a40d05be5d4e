"""Work through chunks in order, on a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from ucjax.model.errors import InputError, require
from ucjax.model.quantities import Fields
from ucjax.runtime.job import Job
from ucjax.studies.batch.runner import Answered, LocalRunner, Runner, in_order

CONNECT_SECONDS = 10
SILENT_SECONDS = 60.0  # after which a scheduler counts as lost


class ClusterError(InputError):
    """The batch itself is sound, and can go on elsewhere or later."""


@contextlib.contextmanager
def runner_for(device: str, scheduler: str | None) -> Iterator[Runner]:
    if scheduler is None:
        yield LocalRunner(device)
        return
    require("distributed", "dask", f"scheduler {scheduler}")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # of any kind, if the scheduler is lost during the greeting
        raise InputError(f"scheduler {scheduler}: cannot connect: {error}") from None
    try:
        yield DaskRunner(client, scheduler, device)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)


class DaskRunner:
    """It plans for the first worker that answers. A task asks, since that wakes an idle cluster."""

    def __init__(self, client: Any, address: str, device: str) -> None:
        from ucjax.studies.batch import dask_worker

        self._client, self._address, self._device = client, address, device
        self._worker, self._threads = dask_worker, dict[str, int]()

    def platform(self) -> str:
        return str(self._begin(self._worker.platform)())

    def chunk_size(self, job: Job) -> int:
        return int(self._begin(self._worker.chunk_size, job)())

    def answers(self, job: Job, chunk_size: int, chunks: Iterable[Fields]) -> Answered:
        begin = partial(self._begin, self._worker.answers, job, chunk_size)
        return in_order(chunks, begin, window=lambda: 2 * sum(self._threads.values()) + 2)

    def _begin(self, task: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        with self._reporting():
            self._threads = self._ask_for_threads()
            order = self._worker.Order(self._device, self._threads)
            # As one callable, since Dask would rebuild the tuples among a task's arguments.
            future = self._client.submit(partial(task, order, *arguments), pure=False)
        return partial(self._wait, future)

    def _wait(self, future: Any) -> Any:
        """A chunk may take any time, as long as the scheduler answers meanwhile."""
        seconds = SILENT_SECONDS
        with self._reporting():
            while True:
                try:
                    return future.result(seconds)
                except TimeoutError:
                    if future.status == "error":
                        raise future.exception() from None
                self._ask_for_threads()
                seconds *= 2  # so that a slow transfer is not cut short for ever

    def _ask_for_threads(self) -> dict[str, int]:
        if self._client.status != "running":
            raise ConnectionError
        return dict(self._client.nthreads(callback_timeout=SILENT_SECONDS))

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """A client without its scheduler raises errors of many kinds, by the moment of the loss."""
        try:
            yield
        except InputError as error:
            raise ClusterError(str(error)) from None
        except Exception as error:
            cause = f"the cluster failed: {type(error).__name__}: {error}"
            if isinstance(error, TimeoutError) or not self._is_connected():
                cause = "the connection was lost"
            raise ClusterError(f"scheduler {self._address}: {cause}") from None

    def _is_connected(self) -> bool:
        with contextlib.suppress(Exception):
            self._ask_for_threads()
            return True
        return False
