"""``trainer.compile``: when the loss is compiled, and that this changes only its speed."""

import pytest
import torch
from helpers import problem_for

import wepinn
from wepinn.marching.optimizers import soap_direction

TINY = {"grid.t": 8, "grid.x": 16, "basis.degree": 4, "grid.fixed": True, "network.depth": 2}


def built(method="wepinn", steps=None, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return wepinn.build(problem_for("case=sine"), method, steps=steps, settings=settings)


def test_auto_compiles_only_a_long_plan_and_only_with_a_compiler(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)
    assert not built().compiles
    assert built(steps=10**6).compiles
    assert not built(steps=10**6, trainer__compile=False).compiles
    assert not built("diffpinn", steps=10**6).compiles
    monkeypatch.setattr("shutil.which", lambda name: None)
    assert not built(steps=10**6).compiles


def test_compiling_that_cannot_work_is_refused(monkeypatch):
    with pytest.raises(wepinn.InputError, match="differentiates its network"):
        built("diffpinn", trainer__compile=True)
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(wepinn.InputError, match="compiler named no-such-compiler"):
        built(trainer__compile=True)


def test_soaps_direction_is_one_graph_that_changes_nothing():
    gradient, bases = torch.randn(3, 5, 5), torch.linalg.qr(torch.randn(2, 3, 5, 5)).Q
    tensors = [gradient, bases, torch.randn(3, 5, 5), torch.rand(3, 5, 5), torch.rand(2, 3, 5, 5)]
    before = [tensor.clone() for tensor in tensors]
    traced = torch.compile(soap_direction, fullgraph=True, backend="eager")
    torch.testing.assert_close(*(f(*tensors, 0.9, 0.95, 1.0) for f in (traced, soap_direction)))
    assert all(map(torch.equal, tensors, before))


@pytest.mark.slow
def test_a_compiled_loss_has_the_same_value_and_gradient():
    found = []
    for compiles in (False, True):
        model = built(steps=10, trainer__compile=compiles, **TINY)
        model.marcher.move_to(5)
        loss = model.loss(5)
        found.append([loss, *torch.autograd.grad(loss, list(model.network.parameters()))])
    torch.testing.assert_close(*found, rtol=1e-3, atol=1e-6)
