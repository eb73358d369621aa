"""The reference for laws that vary, against closed forms."""

import math

import pytest
import torch
from helpers import grid_of, problem_for, tensor

import wepinn
from wepinn import LWR, Problem
from wepinn.reference.choice import reference_solution

QUEUE = (1 + math.sqrt(0.5)) / 2  # behind a bottleneck of half the capacity


def state_at(problem, t, x, cells=200, kind="finite_volume"):
    return reference_solution(problem, tensor([t]), [tensor(x)], kind, cells).values[0, 0]


@pytest.mark.parametrize("kind", ["finite_volume", "lax_friedrichs"])
def test_a_queue_grows_behind_a_lane_drop_at_the_speed_of_its_shock(kind):
    law = LWR(rho_max="where(x<0.6037,1,0.5)")
    problem = Problem(law, "where(x<0.6037,0.25,0.25)", t_end=2, boundary={"left": 0.25})
    tail = 0.6037 + 2 * (0.125 - 0.1875) / (QUEUE - 0.25)
    states = state_at(problem, 2, [tail - 0.04, tail + 0.05, 0.56, 0.8], kind=kind)
    assert states.tolist() == pytest.approx([0.25, QUEUE, QUEUE, 0.25], abs=0.01)


def test_a_ring_keeps_its_vehicles_across_a_junction_at_its_seam():
    problem = Problem(LWR("where(x<0.5,0.5,1)"), "0.3", t_end=1, boundary="periodic")
    states = reference_solution(problem, *grid_of(problem), "finite_volume", 200).values[0]
    assert states.mean(1).tolist() == pytest.approx([0.3] * 5, abs=1e-9)
    assert states[-1, -3] == pytest.approx(QUEUE, abs=1e-6)


def test_a_work_zone_queues_only_while_it_lasts():
    problem = problem_for("case=work_zone")
    queue = 180 * (1 + math.sqrt(1 - 50 / 110))
    times, place = tensor([0.049, 0.19]), [tensor([5.9])]
    states = reference_solution(problem, times, place, "finite_volume", 100).values
    assert states.flatten().tolist() == pytest.approx([70, queue], rel=1e-5)


def test_a_smooth_current_converges_at_second_order():
    """(1 + x) u is constant along dx/dt = 1 + x."""
    law, x = wepinn.CustomLaw("(1+x)*u"), torch.linspace(0.7, 1.5, 41).double()
    problem = Problem(law, "2+sin(3*x)", x=(0, 2), t_end=0.3, boundary="outflow")
    exact = (2 + (3 * ((1 + x) * math.exp(-0.3) - 1)).sin()) * math.exp(-0.3)
    errors = [(state_at(problem, 0.3, x.tolist(), n) - exact).abs().mean() for n in (50, 200)]
    assert errors[0] / errors[1] > 12


def test_a_rotation_in_the_plane_turns_a_bump():
    law = wepinn.CustomLaw2D(["-y*u", "x*u"])
    problem = Problem(law, "exp(-20*((x-0.4)**2+y**2))", x=(-1, 1), t_end=1, boundary="outflow")
    t, axes = grid_of(problem, 2, 32)
    x, y = torch.meshgrid(*axes, indexing="ij")
    exact = (-20 * ((x - 0.4 * math.cos(1)) ** 2 + (y - 0.4 * math.sin(1)) ** 2)).exp()
    found = reference_solution(problem, t, axes, "finite_volume", 64).values[0, -1]
    assert (found - exact).abs().sum() < 0.04 * exact.sum()


@pytest.mark.slow
def test_a_red_light_releases_its_queue_as_a_sharp_wave_at_capacity():
    problem = problem_for("case=red_light")
    front = 1 - 0.25 * 0.6
    states = state_at(problem, 1.8, [front - 0.02, front + 0.02, 0.99], cells=1024)
    assert states.tolist() == pytest.approx([1, 0.2, 0.2], abs=0.01)
