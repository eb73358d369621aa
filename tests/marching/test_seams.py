"""Windows end where a queue is born, and their lengths follow what an estimate has really tried."""

from dataclasses import replace

import pytest
from helpers import plan_for, problem_for

import wepinn
from wepinn.marching.time_scales import OVERFLOW, first_overflow
from wepinn.problems.survey import Survey

# Two lanes carry at most 1/4, and one 1/8. The waves that carry a flow q have the speed
# sqrt(1 - 4 q), and this is the first of them to count as too much.
SPEED = (1 - 4 * (1 + OVERFLOW) / 8) ** 0.5


def road(start, left, t_end=3, rho_max="where(x<0.6,1,0.5)"):
    ends = {"left": left, "right": "0"}
    return wepinn.Problem(wepinn.LWR(rho_max=rho_max), start, x=(0, 1), t_end=t_end, boundary=ends)


@pytest.mark.parametrize(
    ("start", "left", "birth"),
    [
        ("0.1", "0.25", 0.6 / SPEED),
        ("where(x<0.2,0.25,0.1)", "0.25", 0.4 / SPEED),
        ("0.1", "where(t<0.5,0.1,0.25)", 0.5 + 0.6 / SPEED),
    ],
)
def test_a_queue_is_born_when_the_fan_brings_too_much(start, left, birth):
    problem = road(start, left)
    assert first_overflow(Survey(problem)) == pytest.approx(birth, rel=0.01)
    assert any(spec.stop == pytest.approx(birth, rel=0.01) for spec in plan_for(problem))


def test_a_convex_flux_has_the_mirrored_queue():
    law = problem_for("pde=custom", "pde.flux='-u*(1-u/where(x>0.4,1,0.5))'").law
    problem = wepinn.Problem(law, "0.1", x=(0, 1), t_end=3, boundary={"left": "0", "right": "0.25"})
    assert first_overflow(Survey(problem)) == pytest.approx(0.6 / SPEED, rel=0.01)


def test_a_queue_is_born_across_the_seam_of_a_ring():
    law = wepinn.LWR(rho_max="where((x>0.2)&(x<0.4),0.5,1)")
    start = "where((x>0.6)&(x<0.8),0.25,0.1)"
    problem = wepinn.Problem(law, start, x=(0, 1), t_end=3, boundary="periodic")
    assert first_overflow(Survey(problem)) == pytest.approx(0.4 / SPEED, rel=0.01)


@pytest.mark.parametrize(
    "problem",
    [
        road("0.1", "0.14"),  # the flow stays below 1/8
        road("0.25", "0.25"),  # the queue starts at once
        road("where((x>0.5)&(x<0.6),0.85,0.2)", "0.25"),  # it is there already
        road("0.1", "0.25", rho_max="where(x<0.6,0.5,1)"),  # a lane is added
    ],
)
def test_no_seam_without_a_birth(problem):
    assert first_overflow(Survey(problem)) == float("inf")


def test_a_birth_after_the_end_does_not_lengthen_the_run():
    assert [spec.stop for spec in plan_for(road("0.1", "0.25", t_end=0.5))] == [0.5]


def controller_of(**settings):
    return wepinn.build(road("0.1", "0.1"), settings=settings).marcher.controller


def test_a_window_that_was_cut_short_does_not_lengthen_the_next():
    controller = controller_of()
    whole, survey = controller.plan[0], controller.survey
    short = replace(whole, stop=whole.stop / 10)
    assert controller.stretch_after(whole, survey, residual=0.0) > 2
    assert controller.stretch_after(short, survey, residual=0.0) == 1


SLOW_SHOCK = wepinn.Steps([0.5], [[3.86, -0.81, 10.33], [1, -3.44, 1]])


def test_a_slow_shock_takes_a_tenth_of_the_windows_that_its_sound_waves_would():
    problem = wepinn.Problem(wepinn.Euler(), SLOW_SHOCK, t_end=1.8, boundary="outflow")
    assert 10 * len(plan_for(problem)) <= len(plan_for(problem, finish="none"))


def test_a_still_road_takes_one_window_until_its_inflow_jumps_and_no_long_one_after():
    ends = {"left": "0.1+0.2*(t>20)"}
    problem = wepinn.Problem(wepinn.LWR(), "0.1", t_end=25, boundary=ends)
    first, second, *_ = plan_for(problem)
    assert first.stop == pytest.approx(20, abs=1e-3)
    assert second.stop - second.start < 1.5


def test_a_window_in_which_nothing_moves_is_exact_without_training():
    problem = wepinn.Problem(wepinn.LWR(), "0.2", t_end=6, boundary={"left": "0.2+0.2*(t>5)"})
    model = wepinn.build(problem)
    first = model.marcher.plan[0]
    assert (first.is_still, first.steps, first.stop) == (True, 1, pytest.approx(5, abs=0.01))
    assert not model.marcher.plan[1].is_still
    model.loss(0)
    assert abs(wepinn.evaluate(model)(2.5, [0.1, 0.9]) - 0.2).max() < 1e-6
