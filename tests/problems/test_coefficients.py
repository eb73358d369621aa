import math

import numpy as np
import pytest
import torch
from helpers import problem_for, tensor

import wepinn
from wepinn import LWR, CustomLaw, InputError, Problem
from wepinn.problems.domain import mesh
from wepinn.problems.godunov import godunov, turning_states


def road(law, rho="0.2", **options):
    return Problem(law, rho, **{"boundary": "outflow", **options})


def values(problem, x, t=0.0):
    return problem.coefficients(mesh(tensor([t]), tensor(x)))[0, 0].tolist()


def positions(problem):
    return [junction.position for junction in problem.coefficients.junctions]


def table(tmp_path, text, **options):
    (tmp_path / "limits.csv").write_text(text)
    return {"path": str(tmp_path / "limits.csv"), **options}


@pytest.mark.parametrize(
    "stated",
    [
        "where(x<0.6,1,0.5)",
        lambda x: np.where(x < 0.6, 1, 0.5),
        lambda position: 1 if position < 0.6 else 0.5,
        lambda t, x: np.where(x < 0.6, 1, 0.5),
        lambda x, t: np.where(x < 0.6, 1, 0.5),
        "x,rho_max\n0,1\n0.6,1\n0.6,0.5\n1,0.5\n",
        "x,jam\n1,0.5\n0.6,0.5\n0.6,1\n0,1\n",
        "0,1\n0.5999,1\n0.6001,0.5\n1,0.5\n",
        "0.75-0.25*tanh((x-0.6)/1e-4)",
    ],
)
def test_every_way_to_state_a_lane_drop_gives_the_same_junction(stated, tmp_path):
    is_table = isinstance(stated, str) and "\n" in stated
    problem = road(LWR(rho_max=table(tmp_path, stated) if is_table else stated))
    assert positions(problem) == pytest.approx([0.6], abs=2e-4)
    assert values(problem, [0.1, 0.599, 0.601, 2]) == pytest.approx([1, 1, 0.5, 0.5], abs=1e-3)
    assert problem.coefficients.switches == []


def test_a_table_of_steps_holds_each_value_and_one_of_lines_must_cover_the_road(tmp_path):
    text = "position [km],limit [km/h]\n0,110\n6,50\n7.5,110\n"
    box = {"x": (0, 10), "t_end": 0.1}
    problem = road(LWR(table(tmp_path, text, steps=True)), **box)
    assert values(problem, [5.9, 6.1, 9]) == [110, 50, 110]
    assert positions(problem) == pytest.approx([6, 7.5])
    with pytest.raises(InputError, match=r"covers x from 0 to 7\.5.*steps:true"):
        road(LWR(table(tmp_path, text)), **box)


def test_a_table_in_time_takes_the_unit_of_its_speeds(tmp_path):
    text = "t [min],v_max [km/h]\n0,100\n6,60\n12,100\n"
    problem = road(LWR(table(tmp_path, text, steps=True)), x=(0, 10), t_end=0.3)
    assert problem.coefficients.switches == pytest.approx([0.1, 0.2])
    assert values(problem, [1], t=0.15) == [60]


def test_a_work_zone_has_its_places_and_its_times():
    problem = problem_for("case=work_zone")
    assert positions(problem) == pytest.approx([6, 7.5])
    assert problem.coefficients.switches == pytest.approx([0.05, 0.2])


def test_a_formula_for_the_flux_shows_its_jumps_and_a_ring_the_one_at_its_seam():
    assert positions(road(CustomLaw("u*(1-u/where(x<0.3,1,0.7))"))) == pytest.approx([0.3])
    assert positions(road(LWR("1+x"), boundary="periodic")) == pytest.approx([0], abs=1e-9)
    assert positions(road(CustomLaw("(2+sin(2*pi*x))*u"), boundary="periodic")) == []


@pytest.mark.parametrize(
    ("law", "complaint"),
    [
        (lambda: LWR(rho_max="where(x<0.6,1,0)"), r"pde\.rho_max is 0 at x = 0\.6"),
        (lambda: LWR("1-2*t"), r"pde\.v_max is 0 at t = 0\.5, x = 0"),
        (lambda: LWR("sqrt(0.5-x)+1"), r"pde\.v_max is not finite at x = 0\.5"),
        (lambda: LWR("1+u"), "unknown name 'u'"),
        (lambda: LWR("1+y"), "unknown name 'y'"),
        (lambda: LWR(lambda a, b, c: 1), r"takes \(a, b, c\)"),
        (lambda: LWR("where(x<0.2+0.3*t,1,0.5)"), "jump in the law moves"),
        (lambda: LWR("where(x<0.5,1,0.5)", viscosity=0.01), "only without viscosity"),
        (lambda: wepinn.Advection("where(x<0.5,1,-1)"), "rises on one side and falls"),
        (lambda: LWR(diagram="triangular"), r"needs pde\.wave_speed"),
        (lambda: LWR(wave_speed=0.25), r"set pde\.diagram"),
        (lambda: LWR(diagram="triangle", wave_speed=1), "triangular"),
        (lambda: wepinn.CustomLaw2D(["where(x<0.5,1,2)*u", "u"]), "must be smooth"),
        (lambda: wepinn.ShallowWater(manning=-1), "0 or more"),
    ],
)
def test_a_law_that_cannot_be_solved_says_where_and_why(law, complaint):
    with pytest.raises(InputError, match=complaint):
        road(law())


def test_traffic_denser_than_the_local_jam_is_warned_of():
    with pytest.warns(wepinn.ProblemWarning, match=r"reaches 0\.7.*\[0, 0\.5\]"):
        road(LWR(rho_max="where(x<0.6,1,0.5)"), "0.7")


def test_the_states_reach_a_queue_only_if_the_demand_is_over_the_capacity():
    queue, law = (1 + math.sqrt(0.5)) / 2, LWR(rho_max="where(x<0.6,1,0.5)")
    heavy = road(law, "0.1", boundary={"left": 0.25}).attained_states()
    assert queue <= heavy.max() <= 1.02 * queue
    # A flow of 0.09 has this density on the narrow side.
    narrow = (1 - math.sqrt(1 - 8 * 0.09)) / 4
    assert narrow <= road(law, "0.1").attained_states().max() <= 1.05 * narrow


def test_a_current_that_converges_raises_the_states_no_faster_than_it_can():
    problem = road(wepinn.Advection("-x"), "1", x=(-1, 1), t_end=1)
    assert problem.attained_states().max() <= 1.1 * math.e


def test_an_own_law_can_take_a_parameter_that_varies():
    class Pipe(wepinn.ScalarLaw):
        def __init__(self, width):
            self.width = wepinn.parameter("width", width, above=0)

        def flux(self, state, axis):
            return state / self.width

    assert road(Pipe("1+x")).speeds[0] == pytest.approx((0.5, 1))
    assert road(Pipe(2)).conserves


@pytest.mark.parametrize("diagram", ["triangular", "newell"])
def test_a_diagram_has_its_free_speed_and_its_wave_speed(diagram):
    law = LWR(30, 0.15, diagram=diagram, wave_speed=6)
    ends = tensor([[1e-5, 0.15]])
    assert law.wave_speeds(ends, 0)[0].tolist() == pytest.approx([30, -6])
    assert law.flux(tensor([[0, 0.15]]), 0)[0].tolist() == pytest.approx([0, 0], abs=1e-12)
    assert road(law, "0.01+0.1*x", t_end=0.01).has_straight_pieces == (diagram == "triangular")


def test_godunovs_flux_is_the_extreme_between_the_states_for_any_flux():
    random = torch.Generator().manual_seed(0)
    left, right, phase = 6 * torch.rand(3, 50, generator=random, dtype=torch.float64) - 3

    def flux(u):
        return (2 * u + phase).sin() - 0.3 * (u - phase / 2).abs()

    between = flux(torch.lerp(left, right, torch.linspace(0, 1, 20001).double()[:, None]))
    expected = between.amin(0).where(left <= right, between.amax(0))
    found = godunov(flux, left, right, turning_states(flux, (-3, 3), phase))
    torch.testing.assert_close(found, expected, atol=2e-4, rtol=0)


def test_a_flow_at_an_end_is_read_with_the_law_at_that_end(tmp_path):
    left = table(tmp_path, "t,flow\n0,0.32\n1,0.32\n")
    problem = road(LWR("where(x<0.5,2,1)"), boundary={"left": left})
    assert problem.ends[0][0].values(tensor([0.5])).item() == pytest.approx(0.2, abs=1e-4)
    with pytest.raises(InputError, match="changes with time"):
        road(LWR("2+t"), boundary={"left": left})


def test_an_own_subclass_needs_none_of_the_optional_keys(tmp_path, monkeypatch):
    source = "import wepinn\nclass Old(wepinn.LWR):\n"
    source += "  def __init__(self, v_max, rho_max, wave_speed=3): super().__init__(wave_speed)"
    (tmp_path / "old_road.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    assert problem_for("pde=lwr", "pde._target_=old_road.Old").law.v_max == 3
