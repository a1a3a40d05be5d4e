"""The PyTorch layer, against finite differences."""

import jax
import numpy as np
import pytest
from helpers import unit

import ucjax

pytestmark = pytest.mark.slow  # importing PyTorch takes seconds
ON = np.ones((2, 3))


@pytest.fixture(scope="module")
def torch():
    """Not at the top, where every worker would import it."""
    import torch

    torch.set_num_threads(1)
    return torch


@pytest.fixture(scope="module")
def case():
    curves = [{"quadratic": 0.1 * k, "linear": 10 + k, "constant": 5} for k in (1, 2)]
    units = {name: unit(quadratic_production=x) for name, x in zip("ab", curves, strict=True)}
    return ucjax.load({"time_periods": 3, "demand": [60, 170, 90], "thermal_generators": units})


def test_gradcheck_passes_on_a_batch_of_dispatches(torch, case):
    @jax.jit
    def dispatch(demand, slopes):
        varied = case.replace(demand=demand, thermal=case.thermal.replace(cost_slopes=slopes))
        result = ucjax.redispatch(varied, ON)
        return result.cost, result.power

    demand = torch.tensor(np.outer([1, 0.8], case.demand), requires_grad=True)
    slopes = torch.tensor([[[11.0], [12]], [[15], [9]]], dtype=torch.float64, requires_grad=True)
    layer = ucjax.torch_layer(dispatch, batched=True)
    cost, power = layer(demand, slopes)
    assert cost.shape == (2,)
    torch.testing.assert_close(power.sum(1), demand)
    assert torch.autograd.gradcheck(layer, (demand, slopes), eps=0.01, atol=1e-4, rtol=1e-4)


def test_a_case_goes_in_and_a_whole_answer_comes_out(torch, case):
    demand = torch.tensor([60.0, 170, 90], requires_grad=True)  # float32, as a network gives it
    result = ucjax.torch_layer(ucjax.redispatch)(case.replace(demand=demand), on=ON)
    assert isinstance(result, ucjax.Redispatch)
    assert (result.on.dtype, result.cost.requires_grad) == (torch.bool, True)
    result.cost.backward()
    marginal_cost = 12 + 0.4 * result.power[1].detach()  # of the unit that is never at a limit
    torch.testing.assert_close(demand.grad, marginal_cost.float(), rtol=1e-4, atol=0)


def test_what_it_cannot_do_is_refused(torch):
    layer, x = ucjax.torch_layer(lambda x: (x**3).sum()), torch.ones(2, requires_grad=True)
    with pytest.raises(ucjax.InputError, match="no second derivatives"):
        torch.autograd.grad(layer(x), x, create_graph=True)
    with jax.enable_x64(False), pytest.raises(ucjax.InputError, match="float64 tensor"):
        layer(x.double())
    with pytest.raises(ucjax.InputError, match=r"first axes of one length; got \(2,\), \(3,\)"):
        ucjax.torch_layer(lambda a, b: a + b, batched=True)(x, torch.ones(3))
    with torch.no_grad():
        assert not layer(x.bfloat16()).requires_grad
