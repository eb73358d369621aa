"""WEPINN's loss is a pure function of the weights and a batch, so it can be compiled."""

import pytest
import torch
from helpers import problem_for
from torch._dynamo.testing import CompileCounter
from torch.utils._python_dispatch import TorchDispatchMode

import wepinn

TINY = {"grid.t": 12, "grid.x": 24, "basis.degree": 4, "grid.windows": 2, "reference": "none"}
CLASSES = {
    "periodic": (["case=waves"], {}),
    "inflection": (["case=oil"], {}),
    "viscous": (["case=viscous"], {}),
    "junction": (["case=lane_drop"], {}),
    "varying": (["pde=lwr", "pde.v_max='1+0.3*sin(2*pi*x)'", "pde.source='-0.1*u'"], {}),
    "system": (["case=sod"], {}),
    "open": (["case=open_tube"], {}),
    "walls": (["case=tank"], {}),
    "bed": (["case=river"], {}),
    "plane": (["case=disk"], {}),
    "plane system": (["case=round_dam"], {}),
    "paper": (["case=merge"], {"loss": "paper", "basis.projection": "fft"}),
}
# These read a tensor's values, or make a tensor of the host's numbers.
OF_THE_HOST = {"_local_scalar_dense", "nonzero", "_unique2", "unique_dim", "equal", "lift_fresh"}


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        self.seen.append((function.__name__.split(".")[0], getattr(result, "shape", None)))
        return result


def model_of(name):
    overrides, settings = CLASSES[name]
    return wepinn.build(problem_for(*overrides), steps=20, settings=TINY | settings)


@pytest.mark.parametrize("name", CLASSES)
def test_every_step_of_a_stage_does_the_same_operations_and_none_on_the_host(name):
    model, seen = model_of(name), []
    for batch in model.batches:
        with Operations() as operations:
            sum(model.loss_terms(batch).values()).backward()
        model.zero_grad()
        seen.append(operations.seen)
    assert {operation for operation, _ in seen[0]} & OF_THE_HOST == set()
    assert all(operations == seen[0] for operations in seen)


@pytest.mark.slow
@pytest.mark.parametrize("name", CLASSES)
def test_one_graph_serves_every_grid_of_a_stage(name):
    torch._dynamo.reset()
    model, counter = model_of(name), CompileCounter()
    traced = torch.compile(model.loss_terms, backend=counter, fullgraph=True, dynamic=False)
    for batch in model.batches:
        torch.testing.assert_close(traced(batch), model.loss_terms(batch))
    assert counter.frame_count == 1
