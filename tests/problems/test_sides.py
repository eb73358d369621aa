import math

import numpy as np
import pytest
import torch
from helpers import problem_for, tensor

import wepinn
from wepinn import Burgers, Euler, InputError, Problem, ShallowWater, ShallowWater2D, Sides

TIMES = tensor([[0.0, 0.25], [0.5, 1.0]])
GAS, WATER = ["1", "0", "1"], ["1", "0"]


def left_end(law, initial, left):
    return Problem(law, initial, boundary={"left": left}).ends[0][0]


@pytest.mark.parametrize(
    ("boundary", "kinds"),
    [
        ("periodic", []),
        ({"left": "periodic", "right": "periodic"}, []),
        ("outflow", ["open", "open"]),
        ("wall", ["wall", "wall"]),
        ("dirichlet", ["data", "data"]),
        (Sides("wall", {"h": 1}), ["wall", "data"]),
    ],
)
def test_every_boundary_is_a_pair_of_ends(boundary, kinds):
    problem = Problem(ShallowWater(), WATER, boundary=boundary)
    assert [end.kind for pair in problem.ends for end in pair] == kinds


@pytest.mark.parametrize(
    "stated",
    ["1+2*t", ["1+2*t"], {"u": "1+2*t"}, lambda t: 1 + 2 * t, lambda t: math.fsum([1, 2 * t])],
)
def test_every_form_of_data_gives_the_same_values(stated):
    end = left_end(Burgers(), "0", stated)
    assert (end.names, end.complete, end.jumps) == (("u",), True, ())
    torch.testing.assert_close(end.values(TIMES.float()), 1 + 2 * TIMES[None])


@pytest.mark.parametrize("function", [lambda t: (1 + t, 5), lambda t: (1 + t, 5 if t < 9 else 0)])
def test_a_function_may_give_a_whole_state(function):
    values = left_end(ShallowWater(), WATER, function).values(TIMES)
    torch.testing.assert_close(values, torch.stack([1 + TIMES, 5 + 0 * TIMES]))


def test_a_table_is_read_by_meaning_and_may_jump(tmp_path):
    path = tmp_path / "inflow.csv"
    path.write_text("discharge [m2/s],time\n0,0\n1,0.5\n0.2,0.5\n0.2,1\n")
    end = problem_for(
        "pde=shallow_water", "bc=sides", f"bc.left={{path:{path}}}", "domain.t_end=1"
    ).ends[0][0]
    assert end.names == ("q",)
    assert end.values(tensor([0.25, 0.75]))[0].tolist() == pytest.approx([0.5, 0.2])
    assert end.jumps == pytest.approx([0.5])
    with pytest.raises(InputError, match="covers t from 0 to 1, and the run from 0 to 2"):
        Problem(ShallowWater(), WATER, t_end=2, boundary={"left": {"path": path}})


def test_the_state_outside_takes_what_is_given_and_keeps_the_rest():
    sides = Sides({"q": 0.6}, {"h": 3}, "wall", {"h": 4, "q": -2})
    ends = Problem(ShallowWater2D(), ["1", "0", "0"], boundary=sides).ends
    inside = torch.tensor([2.0, 1.0, 5.0]).view(3, 1, 1).repeat(1, 4, 2).requires_grad_()
    expected = [[2, 0.3, 5], [3, 1, 5], [2, 1, -5], [4, 1, -0.5]]
    for end, state in zip([*ends[0], *ends[1]], expected, strict=True):
        outside = end.outside(inside, end.values(TIMES.view(4, 1)))
        torch.testing.assert_close(outside, torch.tensor(state).view(3, 1, 1) + 0 * inside)
        assert torch.autograd.grad(outside.sum(), inside)[0].isfinite().all()


def test_a_discharge_enters_dry_ground_at_the_critical_depth():
    states = Problem(ShallowWater(), ["0", "0"], boundary=Sides({"q": 2})).attained_states()
    h, u = states[:, states[0].argmax()]
    assert [h * u, u**2 / h] == pytest.approx([2, 9.81])


@pytest.mark.parametrize("boundary", ["dirichlet", "outflow"])
@pytest.mark.parametrize(("formula", "side"), [("where(x<=0,1,0)", 0), ("where(x<1,0,1)", 1)])
def test_a_jump_exactly_at_an_end_is_inflow(boundary, formula, side):
    problem = Problem(Burgers(), formula, boundary=boundary)
    assert (problem.ends[0][side].values(TIMES) == 1).all()
    assert problem.ends[0][1 - side].kind == ("open" if boundary == "outflow" else "data")
    assert problem.speeds == [(0, 1)]


def test_the_data_count_among_the_states_and_their_jumps_are_known():
    problem = problem_for("case=signal")
    assert problem.speeds == [(-1, 1)]
    assert problem.ends[0][1].jumps == pytest.approx([0.3, 1, 1.7, 2.3])


def test_what_is_typed_wins_over_a_cases_ends():
    assert problem_for("case=river", "bc=wall").boundary == "wall"
    assert problem_for("case=signal", "bc.right=outflow").ends[0][1].kind == "open"


@pytest.mark.parametrize(
    ("law", "initial", "left"),
    [
        (Euler(), GAS, {"p": 1.2}),
        (Euler(), GAS, {"u": 0}),
        (Euler(), GAS, {"rho": 1, "u": 0.3}),
        (Euler(), ["1.2", "30", "1e5"], {"rho": 1.2, "p": 1e5}),
        (Euler(), ["1e-3", "-30", "1e5"], {"p": 1e5}),
        (ShallowWater(), ["0.1", "5"], {"h": 0.1, "q": 0.5}),
        (ShallowWater(), ["0.1", "5"], {"q": 0}),
        (ShallowWater2D(), ["1", "0", "0"], {"q": 0.5}),
    ],
)
def test_enough_data_for_the_entering_waves_are_accepted(law, initial, left):
    problem = Problem(law, initial, t_end=1e-4, boundary={"left": left})
    assert problem.ends[0][0].names == tuple(left)


@pytest.mark.parametrize(
    ("law", "initial", "sides", "cause"),
    [
        (Euler(), GAS, {"left": {"u": 0.3, "p": 1}}, "2 wave.*not well posed. Give rho"),
        (Euler(), GAS, {"right": {"u": -0.3, "p": 1}}, "not well posed"),
        (ShallowWater(), ["0.1", "5"], {"left": {"q": 0.5}}, "not well posed. Give h"),
        (ShallowWater(), ["0.1", "5"], {"left": {"h": 0.1}}, "not well posed"),
        (ShallowWater(), WATER, {"left": {"u": 1, "q": 2}}, "contradict"),
        (ShallowWater(), WATER, {"left": {"p": 1}}, "lacks. Use h, u, q"),
        (ShallowWater(), WATER, {"left": {"h": "0.5-t"}}, "h of bc.left falls to -0.5"),
        (ShallowWater(), WATER, {"left": 1}, "one value for each"),
        (ShallowWater(), WATER, {"left": {}}, "gives no value"),
        (ShallowWater(), WATER, {"left": np.sin}, "must return 2"),
        (Euler(), GAS, {"left": [1, -20, 1]}, "vacuum"),
        (Burgers(), "0", {"left": "1/t"}, "not finite"),
        (Burgers(), "0", {"left": "outlfow"}, "not outflow, wall or a formula"),
        (Burgers(), "0", {"left": "periodic"}, "Make both bc.left and bc.right periodic"),
        (Burgers(), "0", {"top": 1}, "not a side"),
        (Burgers(), "0", {"right": "wall"}, "has none"),
        (Burgers(), "0", {"left": {"path": "a.csv", "u": 1}}, "a table takes path"),
        (Burgers(), "0", {"left": 1e4}, "Check the units"),
    ],
)
def test_ends_that_cannot_work_are_refused(law, initial, sides, cause):
    with pytest.raises(InputError, match=cause):
        Problem(law, initial, boundary=sides)


def test_data_without_a_meaning_get_a_warning():
    with pytest.warns(wepinn.ProblemWarning, match=r"initial u reaches 120.*pde\.rho_max"):
        Problem(wepinn.LWR(), "120", t_end=0.01)
    with pytest.warns(wepinn.ProblemWarning, match=r"bc\.left reaches 1\.5.*saturation"):
        left_end(wepinn.BuckleyLeverett(), "0", 1.5)
