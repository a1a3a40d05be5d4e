"""What can be checked of the GPU path without a GPU."""

import jax
import jax.numpy as jnp
import pytest
from accelerator import lowered_for_cuda, solving_on_a_card
from count_loops import count, stages
from helpers import FULL, milp_bracket, solved
from jax import lax
from random_cases import random_case

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.model.options import METHODS
from ucjax.model.request import WarmStart
from ucjax.runtime import host_loop
from ucjax.runtime.job import Options, job_for


def assert_lowers_for_cuda(function):
    with solving_on_a_card():
        lowered_for_cuda(function, build_case(random_case(0, **FULL)))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_solve_lowers_for_cuda(method):
    assert_lowers_for_cuda(lambda case: ucjax.solve(case, method=method))


@pytest.mark.slow
def test_a_gradient_lowers_for_cuda():
    def loss(case):
        found = ucjax.solve(case)
        return found.cost + found.lower_bound + found.power[0].sum()

    assert_lowers_for_cuda(jax.grad(loss))


def test_loops_are_counted():
    def program(x):
        x = lax.fori_loop(0, 20, lambda _, x: lax.cond(x > 0, jnp.sin, jnp.cos, x), x, unroll=8)
        return lax.while_loop(lambda x: x < 9, lambda x: lax.fori_loop(0, 5, jnp.add, x), x)

    assert count(jax.make_jaxpr(program)(1.0).jaxpr, 2) == (3 + 2 * (1 + 5), 20 + 3)


def test_the_device_waits_only_once_per_newton_step_and_five_times_per_round():
    counts = stages(build_case(random_case(0, 5, 9, ramps=True)))
    in_a_sweep = 9 * (5 + 1)  # before each unit's decision, and after the last, in each period
    assert [x.tests for x in counts.values()] == [0, 5, 1, in_a_sweep]


@pytest.mark.slow
def test_an_accelerator_gets_more_nests_and_a_good_schedule(monkeypatch):
    document = random_case(0, 6, 7)
    on_cpu, on_gpu = (
        job_for(build_case(document), Options(), WarmStart(), x) for x in ("cpu", "gpu")
    )
    assert (on_cpu.settings.search.nests, on_gpu.settings.search.nests) == (8, 32)
    monkeypatch.setattr(host_loop, "job_for", lambda *_: on_gpu)
    assert solved(document)["cost"] <= 1.001 * milp_bracket(document, tangents=16)[1]
