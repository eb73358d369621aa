"""The losses and the estimate for laws that vary, on exact solutions and on wrong ones."""

import math

import pytest
import torch
from helpers import METHODS, diagnose, method_for

import wepinn
from wepinn import LWR, Problem
from wepinn.solution.verdict import failures


def free(flux, v_max):
    return (1 - (1 - 4 * flux / v_max).clamp(min=0).sqrt()) / 2


def speed(x, width):
    """Half the speed on a stretch, or at the top of a hill."""
    return 1 - 0.5 * (
        (abs(x - 0.6) < 0.2) if width is None else (-(((x - 0.6) / width) ** 2)).exp()
    )


def steady(flux, width, turn, boundary):
    """A queue up to ``turn`` and free traffic beyond, all with one flux."""

    def solution(points):
        x = points[-1] % 1
        rho = free(flux, speed(x, width))
        return torch.where((x > 0.1) & (x < turn), 1 - rho, rho)[None]

    law = LWR(lambda x: speed(torch.tensor(x), width).numpy())
    start = lambda x: solution(torch.tensor(x)[None])[0].numpy()  # noqa: E731
    return Problem(law, start, t_end=0.8, boundary=boundary), solution


@pytest.mark.parametrize("boundary", ["outflow", "periodic"])
@pytest.mark.parametrize(("width", "turn"), [(None, 0.4), (0.1, 0.6)])
def test_a_bottleneck_passes_only_at_its_capacity(width, turn, boundary):
    right = diagnose(*steady(0.125, width, turn, boundary))
    assert right["relative_residual"] < 1e-3
    assert right["relative_entropy_violation"] < 1e-3
    # This too is a weak solution, and keeps every entropy condition away from the bottleneck.
    wrong = diagnose(*steady(0.08, width, turn, boundary))
    assert wrong["weak_residual"] < 1e-3
    assert failures(wrong)


def test_a_smooth_current_has_no_residual_of_mass_or_entropy():
    def solution(points):
        t, x = points
        return ((2 + (3 * ((1 + x) * (-t).exp() - 1)).sin()) * (-t).exp())[None]

    inflow = "(2+sin(3*(exp(-t)-1)))*exp(-t)"
    problem = Problem(
        wepinn.CustomLaw("(1+x)*u"), "2+sin(3*x)", t_end=0.4, boundary={"left": inflow}
    )
    figures = diagnose(problem, solution)
    assert max(figures["relative_residual"], figures["relative_entropy_violation"]) < 5e-3


def test_a_wave_crosses_the_one_periodic_axis_of_a_plane_and_must_not_be_lost_there():
    def wave(points, wraps=True):
        t, _, y = points
        return ((2 * math.pi * (y - t)).sin() * ((y > t) | wraps))[None]

    ends = {"bottom": "periodic", "top": "periodic"}
    problem = Problem(wepinn.CustomLaw2D(["0*u", "u"]), "sin(2*pi*y)", t_end=0.2, boundary=ends)
    assert not failures(diagnose(problem, wave))
    assert failures(diagnose(problem, lambda points: wave(points, wraps=False)))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_gradient_on_a_road_that_varies(method):
    law = LWR("1-0.3*x*t", "where(x<0.6,1,0.5)", source="0.01*x")
    model = method_for(Problem(law, "0.2", t_end=0.3, boundary={"left": 0.25}), method)
    model.marcher.move_to(0)
    model.loss(0).backward()
    gradient = torch.cat([weight.grad.flatten() for weight in model.network.parameters()])
    assert gradient.isfinite().all()
    assert gradient.abs().max() > 0


def test_the_strong_residual_is_the_derivative_of_the_local_flux():
    problem = Problem(LWR("1-0.3*x**2"), "0.2+0.1*x", t_end=0.3, boundary="outflow")
    model = method_for(problem, "diffpinn")
    strong = wepinn.StrongForm(model, model.batches[0])
    window, points = model.problem, strong.points
    v_max = 1 - 0.3 * points[1] ** 2
    rho = window.scale.decode(strong.state)[0]
    flux = v_max * rho * (1 - rho) * 0.3 / window.scale.spread[0]
    expected = strong.slopes[0] + strong.gradient(flux[None])[1]
    torch.testing.assert_close(strong.residual(), expected)


def test_sensors_read_a_road_with_the_law_at_their_place():
    truth = Problem(LWR("where(x<0.5,1,0.8)"), "0.1", t_end=0.2, boundary="outflow")
    options = {"noise": 0, "times": 9, "reference": {"cells": 64}, "learn": ["rho_max"]}
    problem = wepinn.synthetic_sensors(truth, places=[0.1, 0.9], quantities=["speed"], **options)
    assert problem.readings.values[:2].tolist() == pytest.approx([0.9, 0.72])
    solution = wepinn.solve(problem, recipe="smoke", progress=False)
    assert solution.sensors.misfits["speed"]["resolved"] is not None


def test_the_operator_refuses_a_law_that_varies():
    with pytest.raises(wepinn.InputError, match="law that varies"):
        wepinn.solve(Problem(LWR("1+x"), "0.1", boundary="outflow"), "operator", recipe="smoke")
