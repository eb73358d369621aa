import numpy as np
import pytest
import torch
from helpers import grid_of, problem_for, riemann, tensor
from hypothesis import assume, given
from hypothesis import strategies as st

import wepinn
from wepinn import Burgers, Problem, RandomFamily
from wepinn.problems.domain import mesh
from wepinn.reference import riemann as exact
from wepinn.reference.exact import exact_solution
from wepinn.scaling.window import Window
from wepinn.weakform.grids import crowding


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["riemann", "sigmoid"])
@pytest.mark.parametrize("law", [Burgers(), wepinn.LWR(), wepinn.Advection()], ids=lambda k: k.name)
def test_a_travelling_box_is_no_longer_and_no_wave_leaves_it(law, family, seed):
    problem = Problem(law, RandomFamily(family, seed))
    frame = Window(problem).frame
    assert frame.length[0] <= 1.1
    times, axes = grid_of(problem)
    u, (_, x) = exact_solution(problem, times, axes)[0], frame.to_unit(mesh(times, *axes))
    left, right = problem.samples[0, [0, -1]]
    in_the_box = (x > 0) & (x < 1)
    assert (in_the_box | ((u - torch.where(x < 0.5, left, right)).abs() < 1e-4)).all()


def test_a_box_travels_with_a_lone_shock():
    frame = Window(riemann(Burgers(), 1, 0.5, 1, boundary="outflow")).frame
    assert frame.drift == pytest.approx([0.75])
    assert frame.length == pytest.approx([0.55], abs=0.01)


@pytest.mark.parametrize(
    ("case", "resting"),
    [("sod", 2), ("closed_tube", 0), ("injection", 0), ("round_dam", 4), ("quadrants", 0)],
)
def test_a_side_rests_only_if_no_wave_can_reach_it(case, resting):
    assert len(Window(problem_for(f"case={case}")).resting) == resting


SIZES, SPEEDS = st.floats(-3, 3).map(lambda power: 10**power), st.floats(-5, 5)


@given(left=st.tuples(SIZES, SPEEDS, SIZES), right=st.tuples(SIZES, SPEEDS, SIZES))
def test_no_exact_wave_outruns_the_bounds_of_a_fan(left, right):
    gas, water = wepinn.Euler(), wepinn.ShallowWater()
    left, right = tensor(left), tensor(right)
    assume(right[1] - left[1] < 4.9 * (gas.sound_speed(left) + gas.sound_speed(right)))
    for law, solver, constant in ((gas, exact.gas, gas.gamma), (water, exact.water, water.gravity)):
        sides = torch.stack([left, right], 1)[: len(law.variables)]
        bounds = torch.stack(law.fan_speeds(*sides.T, 0)) + tensor([-1e-6, 1e-6])
        beyond = solver(*sides.T.numpy(), bounds.numpy(), constant)
        torch.testing.assert_close(torch.tensor(beyond), sides)


@pytest.mark.parametrize("periodic", [False, True])
def test_crowding_keeps_the_ends_and_has_the_density_that_is_asked_for(periodic):
    densities = [1.0] * 60 + [21.0] * 10 + [1.0] * (130 + (not periodic))
    edges = tensor(np.interp(np.linspace(0, 1, 101), *crowding(densities, periodic)))
    assert edges[[0, -1]].tolist() == pytest.approx([0, 1])
    assert 0 < edges.diff().min() <= edges.diff().max() < 0.0201
    assert ((edges > 0.295) & (edges < 0.35)).sum() == pytest.approx(52, abs=2)


def test_a_steep_ramp_is_a_front_and_a_gentle_one_is_not():
    steep, gentle = (
        Problem(Burgers(), f"tanh((x-0.4)/{w})", boundary="outflow") for w in (0.005, 0.3)
    )
    scaled = Window(steep)
    (front,) = scaled.fronts
    assert scaled.frame.origin[0] + front.position * scaled.frame.length[0] == pytest.approx(
        0.4, abs=3e-3
    )
    assert Window(gentle).fronts == []


@pytest.mark.parametrize(
    ("source", "travels"), [("u*(1-u)", True), ("u*(1-u)*x", False), ("u*(1-u)+0.1", False)]
)
def test_a_box_follows_a_front_only_between_states_that_the_source_leaves_alone(source, travels):
    law, start = wepinn.Advection(1, source=source), wepinn.Steps([0.3], [1, 0])
    window = Window(wepinn.Problem(law, start, t_end=0.3, boundary="outflow"))
    assert window.frame.drift == pytest.approx([1.0 if travels else 0.0])


def test_an_end_that_differs_from_the_state_by_rounding_makes_no_front():
    law = wepinn.LWR(diagram="triangular", wave_speed=0.25)
    problem = Problem(law, "0.1", boundary={"left": 0.1 + 1e-16})
    assert Window(problem).fronts == []
