"""Cells that no wave has reached are skipped, and no others."""

import pytest
import torch
from helpers import method_for, problem_for

import wepinn
from wepinn.reference.choice import reference_solution
from wepinn.scaling.window import Window, WindowSpec
from wepinn.weakform.batch import unreached
from wepinn.weakform.grids import shifted_grid

BLAST = ["1", "0", "0", "where((x-0.4)**2+(y-0.6)**2<0.02,10,1)"]
PROBLEMS = {
    "a blast that outruns sound": lambda: wepinn.Problem(
        wepinn.Euler2D(), BLAST, t_end=0.05, boundary="wall"
    ),
    "a current into a wall": lambda: wepinn.Problem(
        wepinn.ShallowWater2D(), ["1", "1", "0"], t_end=0.05, boundary="wall"
    ),
    "inflow": lambda: wepinn.Problem(
        wepinn.Burgers2D(), "0.2", t_end=0.4, boundary={"left": "where(y>0.5,1,0.2)"}
    ),
    "a shock across the seam": lambda: wepinn.Problem(
        wepinn.Burgers2D(), "where((x>0.8)&(y>0.3)&(y<0.5),1,0)", t_end=0.2
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_finite_volumes_leave_every_unreached_cell_as_it_was(name):
    problem = PROBLEMS[name]()
    window = Window(problem, WindowSpec(0, problem.domain.t_end, follow_waves=False))
    grid = shifted_grid([3, 24, 24], window.periodic, 1)
    axes = [axis.points.where(axis.points <= 1, axis.points - 1) for axis in grid.axes[1:]]
    times = torch.cat([torch.zeros(1), grid.times() * problem.domain.t_end])
    states = reference_solution(problem, times, axes, "finite_volume", 64).values
    moved = ((states[:, 1:] - states[:, :1]).abs() > 0.01).any(0)
    skipped = unreached(window, grid)
    assert moved[-1].any() and skipped[-1].any()
    assert not (moved & skipped).any()


def test_a_batch_has_the_known_state_where_it_skips_and_the_networks_elsewhere():
    method = method_for(problem_for("case=round_dam"), grid__x=24)
    batch, network = method.batch_at(0), method.network
    found = batch.evaluate(network).interior.mean()
    is_known = torch.isclose(found, batch.initial_states[:, None]).all(0)
    assert 0.1 < is_known.double().mean() < 7 / 8
    assert not is_known[-1].any()
    torch.testing.assert_close(found[:, ~is_known], method.state_at(batch.points)[:, ~is_known])
