"""A family's own functions are those of its members, and what it cannot be is refused."""

import re

import pytest
import torch
from helpers import problem_for, tensor
from hypothesis import given
from hypothesis import strategies as st

import wepinn
from wepinn import LWR, Burgers, Euler, InputError, Problem, ShallowWater, Steps
from wepinn.data.family import corner_shares, with_member
from wepinn.problems.domain import mesh, nodes

UNIT = {"a": (0.2, 0.6)}


def everywhere():
    law = LWR(v_max="where(x<edge,1,v)", rho_max="1+b", source=["-b*u*t"])
    ends = {"left": "a+0.1*sin(t)", "right": lambda t, b: b + 0 * t}
    family = {"a": (0.2, 0.3), "b": (0.1, 0.4), "v": (0.5, 0.8), "edge": (0.4, 0.6)}
    return Problem(law, lambda x, a: a + 0.1 * x, boundary=ends, family=family)


@pytest.mark.slow
def test_a_name_may_stand_in_the_law_the_source_the_ends_and_the_data():
    problem, values = everywhere(), {"a": 0.22, "b": 0.35, "v": 0.7, "edge": 0.43}
    rows = problem.family.rows({name: tensor(value) for name, value in values.items()})
    points = with_member(mesh(nodes((0, 1), 5), nodes((0, 1), 11)), rows)
    (t, x), u = points[:2], 0.22 + 0.1 * points[1]
    assert torch.allclose(problem.profile(points[1:])[0], u)
    speed = torch.where(x < 0.43, tensor(1), 0.7) * (1 - u / 1.35)
    assert torch.allclose(problem.law_at(points).flux(u[None], 0)[0], u * speed)
    assert torch.allclose(problem.source(u[None], points)[0], -0.35 * u * t)
    left, right = (end.values(t, points[1:])[0] for end in problem.ends[0])
    assert torch.allclose(left, 0.22 + 0.1 * t.sin())
    assert torch.allclose(right, tensor(0.35))
    assert problem.member(**values).coefficients.junctions[0].position == pytest.approx(0.43)


def test_a_member_is_an_ordinary_problem():
    steps = ["ic=steps", "ic.breaks=[edge]", "ic.states=[[1,0,1],[r,0,0.1]]", "domain.t_end=0.2"]
    problem = problem_for(
        "pde=euler", "pde.gamma=g", *steps, "family={g:[1.3,1.7],edge:[0.45,0.55],r:[0.1,0.2]}"
    )
    member = problem.member(g=1.4, edge=0.5, r=0.125)
    assert (member.law.gamma, problem.law.gamma, bool(member.family)) == (1.4, 1.5, False)
    assert torch.equal(member.samples, Problem.named("sod").samples)
    assert "family={'g': [1.3, 1.7]" in repr(problem)


def test_training_starts_from_a_member_that_has_the_jump():
    problem = Problem(Burgers(), Steps([0.5], ["a", 0]), t_end=0.3, family={"a": (-1, 1)})
    assert problem.family.centre["a"] != 0
    assert len(problem.jumps) == 1


@given(st.integers(1, 8))
def test_any_two_parameters_meet_at_all_their_ends(count):
    corners = corner_shares(count, 16)
    assert corners.unique(dim=1).shape[1] == min(2**count, 16)
    for first in range(count):
        for second in range(first):
            assert corners[[first, second]].unique(dim=1).shape[1] == 4


@pytest.mark.parametrize(
    ("law", "initial", "family", "message"),
    [
        (Burgers(), "sin(x)", UNIT, "a, which the problem does not use"),
        (Burgers(), "u*x", {"u": (0, 1)}, "u, which is a variable of burgers"),
        (Burgers(), "x", {"x": (0, 1)}, "x, which is a coordinate"),
        (Burgers(), "e*x", {"e": (0, 1)}, "e, which is a constant"),
        (Burgers(), "a*x", {"a": (1, 1)}, "family.a=[1,1] is reversed or empty"),
        (Burgers(), "a*x", {"a": 3}, "family.a must be two numbers"),
        (Burgers(), "a*x", ["a"], "family must give each name its range"),
        (Burgers(), "a*x", {"a b": (0, 1)}, "which no formula can hold"),
        (Burgers(), "x", {f"a{i}": (0, 1) for i in range(9)}, "the limit is 8"),
        (Burgers(), "a*b", UNIT, "unknown name 'b'"),
        (Burgers(), "a", None, "give it a range under family"),
        (Euler(gamma="g"), ["1", "0", "1"], None, "unknown name 'g'"),
        (Euler(gamma="g"), ["1", "0", "1"], {"g": (0.99, 2)}, "at g = 0.99. pde.gamma is 0.99"),
        (Euler(), ["a-0.21", "0", "1"], UNIT, "at a = 0.2. The initial rho falls to -0.01"),
        (Burgers(), Steps(["a", 0.59], [1, 0, 1]), UNIT, "ic.breaks=[0.59"),
        (LWR(rho_max="a"), wepinn.RandomFamily(), UNIT, "ic cannot follow the family"),
        (ShallowWater(bed=lambda x, a: a * x), ["1", "0"], UNIT, "pde.bed as a formula"),
    ],
)
def test_a_family_that_cannot_be_solved_is_refused(law, initial, family, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Problem(law, initial, t_end=0.1, family=family)


def test_an_impossible_state_is_found_at_any_one_of_256_corners():
    family = {f"a{index}": (0, 1) for index in range(8)}
    density = "4.9-a0-a1+a2-a3+a4-a5+a6-a7"
    with pytest.raises(InputError, match=r"at a0 = 1, a1 = 1, a2 = 0, a3 = 1, a4 = 0.*rho falls"):
        Problem(Euler(), [density, "0", "1"], t_end=0.1, family=family)


def test_one_warning_stands_for_all_members():
    with pytest.warns(wepinn.ProblemWarning, match=r"At a = .*initial u reaches") as heard:
        Problem(LWR(), "a+0.45+0.1*sin(2*pi*x)", family=UNIT)
    assert len(heard) == 1
