import pytest
import torch
from helpers import METHODS, loss_at, method_for, problem_for, riemann
from pytorch_optimizer import SOAP

import wepinn
from wepinn.marching.optimizers import REFRESH_EVERY, BatchedSOAP
from wepinn.methods.pointwise import Jet
from wepinn.scaling.window import Window, WindowSpec

TINY = {"grid__t": 8, "grid__x": 12, "basis__degree": 4}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("case", ["waves", "oil", "sod", "river", "viscous", "disk", "quadrants"])
def test_every_method_has_a_gradient_on_every_class_of_law(case, name):
    method = method_for(problem_for(f"case={case}"), name, **TINY).float()
    loss_at(method, 0).backward()
    assert all(p.grad.isfinite().all() and p.grad.any() for p in method.parameters())


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    ("case", "projection"),
    [("injection", "fft"), ("river", "matrix"), ("open_tube", "matrix"), ("disk", "matrix")],
)
def test_no_tensor_stays_behind_on_the_cpu(case, projection, name):
    # Torch refuses to mix CPU tensors with those of its "meta" device, as with those of a GPU.
    method = method_for(problem_for(f"case={case}"), name, basis__projection=projection, **TINY)
    method = method.float().to("meta")
    loss_at(method, 0).backward()
    optimizer = method.configure_optimizers()
    for _ in range(3):
        optimizer.step()
    assert all(p.grad.device.type == "meta" for p in method.parameters())


@pytest.mark.parametrize(
    "switch",
    [
        {"quadrature": "trapezoid"},
        {"weighting": "paper"},
        {"weighting": "squared"},
        {"entropy": "paper"},
        {"loss": "paper"},
        {"network": "residual"},
        {"basis": "chebyshev"},
        {"basis": "legendre"},
        {"basis": "legendre", "entropy": "paper"},
    ],
    ids=str,
)
def test_each_ingredient_switches_by_itself(switch):
    problem = problem_for("case=merge")
    methods = [method_for(problem, **TINY | {"grid__t": 12}, **extra) for extra in ({}, switch)]
    for method in methods:
        list(method.parameters())[-1].data += 0.5  # far enough from the data to produce entropy
    default, switched = (method.loss(0) for method in methods)
    assert switched.isfinite()
    assert switched != default


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"basis": "chebyshev"}, "not periodic"),
        ({"basis__degree": 33, "grid__x": 64}, "cannot resolve basis.degree=33"),
        ({"basis__degree": 0}, "basis.degree must be"),
        ({"grid__x": 8000, "grid__t": 8000}, "limit"),
        ({"optimizer__lr": -1}, "optimizer.lr"),
        ({"network__width": "wide"}, "network.width"),
        ({"grid__z": 1}, "Cannot set 'grid.z'"),
        ({"optimizer": "sgd"}, "one of adam, soap"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(wepinn.InputError, match=cause):
        method_for(problem_for(), **settings)


def test_the_pointwise_residual_vanishes_on_a_simple_wave_of_a_system():
    scaled = Window(
        riemann(wepinn.ShallowWater(1), [1, 0], [0.5, 0], t_end=1), WindowSpec(0, 1, False)
    )
    points = (1 + torch.rand(2, 20, dtype=torch.float64)).requires_grad_()
    celerity = (4 - points[1] / points[0]) / 3
    state = scaled.scale.encode(torch.stack([celerity**2, 4 - 2 * celerity]))
    slopes = [torch.autograd.grad(row.sum(), points, retain_graph=True)[0] for row in state]
    for law in (scaled.law.conservation, scaled.law.entropy):
        _, rate, divergence = Jet(state, torch.stack(slopes, 1)).differentiate(law)
        assert rate.abs().mean() > 0.01
        torch.testing.assert_close(rate, -divergence)


@pytest.mark.parametrize("family", ["pwc", "riemann"])
def test_advected_jumps_have_no_weak_or_entropy_loss_on_any_grid(family):
    method = method_for(wepinn.Problem(wepinn.Advection(), wepinn.RandomFamily(family)))
    for batch in method.batches[::5]:
        exact = method.problem.initial(batch.points[1:])
        assert method.weak_loss(method.law.conservation(exact), batch) < 1e-16
        assert method.entropy_loss(method.law.entropy(exact), batch) < 1e-16
        assert method.weak_loss(method.law.conservation(exact.roll(1, -1)), batch) > 1e-6


def test_units_do_not_change_the_loss():
    unit = wepinn.Problem(wepinn.LWR(), "0.25 + 0.5*(x > 0.4)*x", t_end=0.5, boundary="outflow")
    road = wepinn.Problem(
        wepinn.LWR(v_max=100, rho_max=160),
        "40 + 4*(x > 13)*(x - 5)",
        x=(5, 25),
        t_end=0.1,
        boundary="outflow",
    )
    assert method_for(road).loss(5).item() == pytest.approx(
        method_for(unit).loss(5).item(), rel=1e-6
    )


def test_batched_soap_takes_the_steps_of_pytorch_optimizers_soap():
    ours = [torch.randn(n, n, dtype=torch.float64) for n in (4, 6, 3)]
    theirs = [matrix.clone() for matrix in ours]
    settings = {"lr": 0.01, "betas": (0.95, 0.95)}
    library = SOAP(
        theirs, weight_decay=0, eps=1e-12, precondition_frequency=REFRESH_EVERY, **settings
    )
    optimizers, start = (BatchedSOAP(ours, clip=1e9, **settings), library), ours[1].clone()
    for _ in range(20):
        for mine, other in zip(ours, theirs, strict=True):
            mine.grad = other.grad = torch.randn_like(mine)
        for optimizer in optimizers:
            optimizer.step()
    assert (ours[1] - start).abs().max() > 0.01
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)
