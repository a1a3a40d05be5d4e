"""Do a piece of work together with processes on other machines, through `jax.distributed`.

JAX aborts a process that loses its peers. So the work is done in a child, and this process stays
to say what happened. The watcher stays too: it shows the progress, and hears Ctrl-C.
"""

import argparse
import contextlib
import importlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import socket
import tempfile
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import jax.extend
import numpy as np
from jax.experimental import multihost_utils

from ucjax.model.errors import InputError
from ucjax.runtime.exhaustion import is_out_of_memory, out_of_memory

JOIN_SECONDS = 300
SILENT_SECONDS = 60  # after which a process counts as lost
_JOINED, _DONE, _REFUSED, _CALL = "joined", "done", "refused", "call"


class Cluster(NamedTuple):
    coordinator: str  # HOST:PORT, at which process 0 listens
    processes: int
    process_id: int
    join_seconds: int

    @classmethod
    def of(cls, flags: argparse.Namespace) -> Self | None:
        given = (flags.coordinator, flags.processes, flags.process_id, JOIN_SECONDS)
        return None if flags.coordinator is None else cls(*given)

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.coordinator.rpartition(":")
        return host.strip("[]"), int(port)


def run_in(cluster: Cluster, work: Callable[[Any], Any], watcher: object) -> Any:
    """`work(watcher)`, once all processes have joined. The work and its answer are pickled."""
    own_address = _own_address(cluster)
    context = multiprocessing.get_context("spawn")
    line, childs_line = context.Pipe()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        log.touch()
        child = context.Process(target=_serve, args=(cluster, own_address, childs_line, log))
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # which the child inherits
        try:
            child.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        childs_line.close()
        has_joined = False
        try:
            line.send(work)
            while (message := line.recv())[0] != _DONE:
                kind, content = message
                if kind == _REFUSED:
                    raise InputError(content)
                if kind == _CALL:
                    name, arguments, keywords = content
                    line.send(getattr(watcher, name)(*arguments, **keywords))
                has_joined = True
            child.join()
            return message[1]
        except (EOFError, ConnectionError):
            raise InputError(_failure(cluster, log, has_joined=has_joined)) from None
        finally:
            child.kill()
            child.join()


def of_all(numbers: Any) -> Any:
    """[processes, ...] of whole numbers. Every process must ask."""
    return multihost_utils.process_allgather(np.asarray(numbers, np.int32))


def _own_address(cluster: Cluster) -> str:
    """At which the others can reach this machine."""
    try:
        family, _, _, _, address = socket.getaddrinfo(*cluster.address, type=socket.SOCK_STREAM)[0]
        if cluster.process_id == 0:
            socket.create_server(address, family=family).close()
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(address)  # which chooses a route, and sends nothing
            return str(probe.getsockname()[0])
    except (OSError, UnicodeError) as error:
        verb = "listen at" if cluster.process_id == 0 else "reach"
        raise InputError(f"--coordinator: cannot {verb} {cluster.coordinator}: {error}") from None


def _failure(cluster: Cluster, log: Path, *, has_joined: bool) -> str:
    what = (
        f"one of the {cluster.processes} processes was lost, so there is no plan; "
        "start them all again"
        if has_joined
        else f"the {cluster.processes} processes did not all join at {cluster.coordinator}. Each "
        f"needs its own --process-id, and all must start within {cluster.join_seconds} seconds"
    )
    lines = log.read_text(errors="replace").splitlines()
    causes = [x.partition("absl::Status: ")[2] or x for x in lines if "Status: " in x] or lines
    return f"--coordinator: {what}" + "".join(f"\nJAX's last words: {x[:300]}" for x in causes[-1:])


class _Remote:
    """Passes each call to the parent's watcher."""

    def __init__(self, line: Any) -> None:
        self._line = line

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            self._line.send((_CALL, (name, arguments, keywords)))
            return self._line.recv()

        return call


def _serve(cluster: Cluster, own_address: str, line: Any, log: Path) -> None:
    """The child's whole life. A normal exit would wait for peers that may be gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows it is not inherited
    with log.open("ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        work = line.recv()
        _join(cluster, own_address)
        line.send((_JOINED, None))
        try:
            last = (_DONE, work(_Remote(line)))
        except InputError as error:  # which every process meets alike
            last = (_REFUSED, str(error))
        jax.distributed.shutdown()
        line.send(last)
    except Exception as error:
        traceback.print_exc()
        if is_out_of_memory(error):
            line.send((_REFUSED, out_of_memory(error)))
    finally:
        os._exit(0)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    multiprocessing.connection.wait([parent.sentinel])
    os._exit(0)


def _join(cluster: Cluster, own_address: str) -> None:
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    jax.distributed.initialize(
        cluster.coordinator,
        cluster.processes,
        cluster.process_id,
        initialization_timeout=cluster.join_seconds,
        heartbeat_timeout_seconds=SILENT_SECONDS,
        coordinator_bind_address=cluster.coordinator,
    )
    # Collectives on CPUs listen at the machine's name, which is often not on the way to the others.
    # Only private names of JAX choose the address, so their absence must do no harm.
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        bridge, state, native = map(
            importlib.import_module, ("jax._src.xla_bridge", "jax._src.distributed", "jaxlib._jax")
        )
        make_client = bridge.make_cpu_client
        collectives = native.make_gloo_tcp_collectives(state.global_state.client, own_address)
        jax.extend.backend.register_backend_factory(
            "cpu", lambda: make_client(collectives), fail_quietly=False
        )
