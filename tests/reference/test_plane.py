"""2D references, against 1D ones and their own symmetries."""

import pytest
import torch
from helpers import grid_of, problem_for

import wepinn
from wepinn import Problem, Sides
from wepinn.reference.finite_volume import MusclHancock

BED = "0.3*exp(-30*({0}-0.6)**2)"


def final(problem, cells):
    return MusclHancock(problem, cells).solve(*grid_of(problem, times=2, cells=cells))[:, -1]


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("ends", [("wall", "wall"), ({"p": "1+t"}, "wall")])
def test_a_gas_that_varies_along_one_axis_is_the_gas_in_1d(axis, ends):
    def states(x):
        return f"where({x}<0.5,1,0.125)", f"where({x}<0.5,1,0.1)"

    (rho, p), walls = states("x"), ("wall", "wall")
    line = final(Problem(wepinn.Euler(), [rho, 0, p], t_end=0.3, boundary=Sides(*ends)), 32)
    (rho, p), sides = states("xy"[axis]), Sides(*walls, *ends) if axis else Sides(*ends, *walls)
    plane = final(Problem(wepinn.Euler2D(), [rho, 0, 0, p], t_end=0.3, boundary=sides), 32)
    along = plane[[0, 1 + axis, 3]].movedim(1 + axis, -1)
    torch.testing.assert_close(along, line[:, None].expand_as(along))
    assert plane[2 - axis].abs().max() < 1e-12


@pytest.mark.parametrize("axis", [0, 1])
def test_water_over_a_ridge_is_the_water_in_1d(axis):
    name, options = "xy"[axis], {"t_end": 0.2, "boundary": "wall"}
    line = Problem(wepinn.ShallowWater(bed=BED.format("x")), ["1*(x<0.25)", 0], **options)
    plane = Problem(
        wepinn.ShallowWater2D(bed=BED.format(name)), [f"1*({name}<0.25)", 0, 0], **options
    )
    along = final(plane, 32)[0].movedim(axis, -1)
    torch.testing.assert_close(along, final(line, 32)[:1].expand_as(along), atol=1e-3, rtol=0)


def test_a_lake_around_an_island_stays_at_rest():
    bed = "exp(-20*((x-0.4)**2+(y-0.5)**2))"
    law, initial = wepinn.ShallowWater2D(bed=bed), [f"max(0,0.6-{bed})", 0, 0]
    assert final(Problem(law, initial, t_end=0.2, boundary="outflow"), 24)[1:].abs().max() < 1e-12


def test_a_round_dam_stays_round_and_its_waves_leave():
    h, u, v = final(problem_for("case=round_dam", "domain.t_end=3.5"), 40)
    wider = final(problem_for("case=round_dam", "domain.t_end=3.5", "domain.x=[-5,5]"), 80)
    torch.testing.assert_close((h, u), (h.flip(0), -u.flip(0)))
    assert max((h - h.T).abs().mean(), (u - v.T).abs().mean()) < 1e-3
    assert (h - wider[0, 20:60, 20:60]).abs().max() < 0.005


def test_the_quadrants_are_symmetric_about_their_diagonal():
    rho, u, v, _ = final(problem_for("case=quadrants"), 48)
    assert (rho - rho.T).abs().mean() < 3e-3
    assert (u - v.T).abs().mean() < 3e-3


def test_the_spiral_stays_within_its_data():
    u = final(problem_for("case=spiral"), 48) / torch.pi
    assert 0.25 - 1e-9 < u.min() < u.max() < 3.5 + 1e-9


def test_data_enter_through_the_bottom():
    law = wepinn.CustomLaw2D(["0*u", "u**2/2"])
    for problem in (
        Problem(law, "0", boundary=Sides(bottom=1)),
        Problem(law, "where(y>0,0,1)", boundary="outflow"),
    ):
        assert final(problem, 32)[0].mean(1).tolist() == pytest.approx([0.5] * 32)
