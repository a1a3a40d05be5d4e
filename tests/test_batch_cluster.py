"""A batch on a Dask cluster in this process, whose worker has a stand-in for its card."""

import os
import pickle
import time
from types import SimpleNamespace
from unittest import mock

import jax
import pytest
from accelerator import GIB, Card
from distributed import Client, LocalCluster

import ucjax
from ucjax.cli.main import main
from ucjax.runtime.job import Options
from ucjax.runtime.memory import bytes_to_solve
from ucjax.studies.batch import dask_runner, dask_worker, engine, runner

CASE = ucjax.load("kazarlis10")


@pytest.fixture
def cluster(monkeypatch):
    """Its worker answers a chunk with the chunk."""
    echo = SimpleNamespace(begin=lambda fields: lambda: fields)
    monkeypatch.setattr(runner.LocalRunner, "engine", lambda *_: echo)
    monkeypatch.setattr(dask_runner, "CONNECT_SECONDS", 2)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        mock.patch.dict(os.environ),
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster,
    ):
        yield cluster


def job_on(platform):
    return engine.batch_job(CASE, None, Options(), platform)


def test_a_batch_is_planned_for_the_workers_card(cluster, monkeypatch):
    job = job_on("gpu")
    card = Card(2 * 14 * bytes_to_solve(engine.sizes_of(job.case)))
    monkeypatch.setattr(runner, "devices_of", lambda _: [card])
    monkeypatch.setattr(runner, "default_chunk_size", lambda _, width: width)
    with dask_runner.runner_for("auto", cluster.scheduler_address) as remote:
        assert (remote.platform(), remote.chunk_size(job)) == ("gpu", 7)  # for each of two threads
        card = Card(1000)
        with pytest.raises(ucjax.InputError, match=r"worker tcp.*needs about.*on the test card"):
            list(remote.answers(job, 1, [{}]))


def test_workers_of_one_host_share_its_cards(monkeypatch):
    worker = SimpleNamespace(address="tcp://127.0.0.1:1", state=SimpleNamespace(nthreads=2))
    order = dask_worker.Order("auto", {"tcp://127.0.0.1:2": 3, "tcp://127.0.0.2:1": 4})
    monkeypatch.setattr(dask_worker, "get_worker", lambda: worker)
    monkeypatch.setattr(runner, "devices_of", lambda _: [Card(20 * GIB)])
    monkeypatch.setattr(runner, "default_chunk_size", lambda _, width: width)
    monkeypatch.setattr(engine, "bytes_to_solve", lambda *_: GIB)
    monkeypatch.setattr(os, "environ", {})
    assert dask_worker.chunk_size(order, job_on("gpu")) == 2
    assert os.environ == {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    monkeypatch.setattr(os, "environ", {"XLA_PYTHON_CLIENT_MEM_FRACTION": ".2"})
    assert dask_worker.chunk_size(order, job_on("gpu")) == 5


def test_no_path_and_no_device_goes_to_a_worker(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("UCJAX_CACHE_DIR", str(tmp_path / "cache"))
    assert main(["convert", "kazarlis10", "--out", str(case := tmp_path / "case.json")]) == 0
    sent, submit = [], Client.submit

    def record(client, task, **keywords):
        sent.append(pickle.dumps(task))
        if task.func is dask_worker.answers:
            raise OSError("that will do")
        return submit(client, task, **keywords)

    monkeypatch.setattr(Client, "submit", record)
    flags = ["--sample", "2", "--scheduler", cluster.scheduler_address, "--quiet"]
    before = jax.config.jax_platforms
    assert main(["batch", str(case), *flags, "--out", str(tmp_path / "out")]) == 2
    jax.config.update("jax_platforms", before)
    message = capsys.readouterr().err
    assert "the cluster failed: OSError: that will do" in message
    assert "keeps the 0 finished scenarios; the same command goes on" in message
    assert len(sent) == 3
    for word in (tmp_path.name.encode(), b"pathlib", b"jax._src.array"):
        assert not any(word in task for task in sent)


@pytest.mark.parametrize("moment", ["reconnecting", "closed", "silent"])
def test_a_scheduler_that_is_lost_while_the_client_is_busy(cluster, monkeypatch, moment):
    with dask_runner.runner_for("auto", cluster.scheduler_address) as remote:
        answered = remote.answers(job_on("cpu"), 1, ({"row": n} for n in range(99)))
        assert next(answered) == ({"row": 0}, {"row": 0})
        if moment == "silent":
            monkeypatch.setattr(dask_runner, "SILENT_SECONDS", 0.1)
            cluster.loop.add_callback(time.sleep, 1)
        else:
            remote._client._timeout = 0.1 if moment == "closed" else 30
            cluster.close()
            while moment == "closed" and remote._client.status != "closed":
                time.sleep(0.01)
        with pytest.raises(ucjax.InputError, match=r"scheduler tcp.*: the connection was lost"):
            list(answered)
