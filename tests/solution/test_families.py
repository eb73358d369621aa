"""One training solves a family. Its solution is differentiable, and has members and moments."""

import re

import numpy as np
import pytest
import torch
from helpers import ROOT, interrupted_at, job, record

import wepinn
from wepinn import LWR, Burgers, InputError, Problem, Solution, Steps
from wepinn.solution.integrals import integral

pytestmark = pytest.mark.filterwarnings("ignore::wepinn.TrainingWarning")
SHOCK = Problem(Burgers(), Steps([0.2], ["a", 0.1]), family={"a": (0.4, 1.0)})
BRIEF = {"steps": 4, "recipe": "smoke", "progress": False}


@pytest.fixture(scope="module")
def rough():
    return wepinn.solve(SHOCK, **BRIEF)


def leaf(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def test_arguments_broadcast_and_a_member_is_an_ordinary_solution(rough, tmp_path):
    x, a = np.linspace(0, 1, 7), np.array([[0.5], [0.9]])
    both = rough(0.5, x, a=a)
    assert both.shape == (2, 7, 1)
    assert not np.array_equal(*both)
    rough.member(a=0.9).save(tmp_path / "member.npz")
    rough.save(tmp_path / "all.npz")
    member, whole = (Solution.load(tmp_path / f"{name}.npz") for name in ("member", "all"))
    assert (member.family, whole.family) == ({}, {"a": (0.4, 1.0)})
    assert np.allclose(member(0.5, x), both[1], atol=1e-6)
    assert np.array_equal(whole(0.5, x, a=a), both)
    assert (whole.metrics, whole.failed_checks) == (rough.metrics, rough.failed_checks)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s(0.5, 0.5), "Give a= a value from 0.4 to 1"),
        (lambda s: s(0.5, 0.5, a=1.01), r"a = 1.01 is outside \[0.4, 1\]"),
        (lambda s: s(0.5, 0.5, a=np.nan), "a = nan is outside"),
        (lambda s: s(0.5, 0.5, a=0.5, b=1), "no parameter b"),
        (lambda s: s.member(a=[0.5, 0.6]), "one number"),
        (lambda s: s.member(a=0.5).moments(0.5, 0.5), "Only a family"),
        (lambda s: s.moments(0.5, 0.5, samples={"a": [0.5, 2]}), "a = 2 is outside"),
        (lambda s: s.integral(0.5, x=(0, 2), a=0.5), "x = 2 is outside"),
        (lambda s: s.integral(0.5, x=0.3, a=0.5), "two limits"),
        (lambda s: s.integral(0.5, function=lambda state, x: 1.0, a=0.5), "function must map"),
    ],
)
def test_a_question_outside_the_family_is_refused(rough, ask, message):
    with pytest.raises(InputError, match=message):
        ask(rough)


def test_the_verdict_goes_by_the_worst_member_and_the_corners_are_scored(rough):
    members = {m["values"]["a"]: m["metrics"]["u"] for m in rough.scored_members}
    errors = [scores["variation_l1"] for scores in members.values()]
    assert {0.4, 1.0} < members.keys()
    assert rough.metrics["u"]["variation_l1"] == pytest.approx(np.mean(errors))
    assert rough.metrics["u"]["worst_variation_l1"] == max(errors)
    good = [{"metrics": {"u": scores | {"variation_l1": 0.001}}} for scores in members.values()]
    judged = Solution(rough._field, rough._layout)
    judged.scored_members = [*good, {"metrics": {"u": members[1.0] | {"variation_l1": 0.06}}}]
    assert judged.metrics["u"]["variation_l1"] < 0.01
    assert judged.failed_checks == ["u/variation_l1"]


def test_moments_are_those_of_the_draws(rough):
    x, draws = np.linspace(0, 1, 5), np.array([0.4, 0.45, 0.9])
    mean, deviation = rough.moments(0.7, x, samples={"a": draws})
    members = rough(0.7, x, a=draws[:, None])
    assert np.allclose(mean, members.mean(0), atol=1e-6)
    assert np.allclose(deviation, members.std(0), atol=1e-6)


@pytest.mark.parametrize("method", ["wepinn", "diffpinn"])
def test_tensors_give_a_tensor_with_the_slopes_of_an_ordinary_solution(method):
    problem, settings = Problem(Burgers(), "sin(2*pi*x)"), {"trainer.precision": "64-true"}
    solution = wepinn.solve(problem, method, settings=settings, **BRIEF)
    t, x = leaf(0.3), leaf([0.2, 1.7])
    states = solution(t, x)
    assert np.array_equal(states.detach(), solution(0.3, [0.2, 1.7]))
    states.sum().backward()
    ahead, behind = (solution(0.3, x.detach().numpy() + h)[:, 0] for h in (1e-5, -1e-5))
    assert x.grad.numpy() == pytest.approx((ahead - behind) / 2e-5, rel=0.02)
    assert solution(torch.tensor(0.3), 0.2).dtype == torch.float32


@pytest.mark.parametrize("a", [0.4, 0.7, 1.0])
def test_the_gradient_of_an_integral_counts_a_jump_that_moves(a):
    def shock(points):
        t, x, left = points
        return torch.where(x < 0.2 + (left + 0.1) / 2 * t, left, 0.1)[None]

    t, start, end, left, weight = map(leaf, (0.8, 0.3, 1.0, a, 2.0))
    ranges = [(0, 1)] * 3 + [(0.4, 1)]
    total = integral(shock, lambda u, x: weight * u[..., 0] ** 2, [t, start, end, left], ranges, 1)
    place = 0.2 + (left + 0.1) / 2 * t
    exact = weight * (left**2 * (place - start) + 0.01 * (end - place))
    assert total.item() == pytest.approx(exact.item(), rel=1e-5)
    found, wanted = (torch.autograd.grad(v, [t, start, end, left, weight]) for v in (total, exact))
    assert torch.allclose(torch.stack(found), torch.stack(wanted), rtol=3e-3, atol=1e-3)


def test_an_integral_in_the_plane_counts_a_growing_disk():
    def disk(points):
        return ((points[1:3] - 0.5).norm(dim=0) < points[3]).double()[None]

    radius, limits = leaf(0.3), [torch.tensor(end).double() for end in (0, 0, 1, 0, 1)]
    (area,) = integral(disk, None, [*limits, radius], [(0, 1)] * 5 + [(0.1, 0.4)], 2)
    area.backward()
    assert (area.item(), radius.grad.item()) == pytest.approx((0.09 * np.pi, 0.6 * np.pi), rel=5e-3)


def test_each_member_of_a_road_has_its_own_speeds():
    problem = Problem(LWR(v_max="v"), "0.2+0.01*sin(2*pi*x)", t_end=2, family={"v": (1, 2)})
    solution = wepinn.solve(problem, **BRIEF)
    slow, quick = (solution.member(v=v).travel_time([0.0])[0] for v in (1, 2))
    assert (slow, quick) == pytest.approx((1 / 0.8, 1 / 1.6), rel=0.03)
    with pytest.raises(InputError, match="member"):
        solution.total_delay()


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("finish", ["auto", "none"])
def test_a_family_of_two_windows_resumes_exactly(tmp_path, finish):
    command = ["ic=formula", "ic.formula='m+a*sin(2*pi*x)'", "family={m:[0,0.2],a:[0.1,0.4]}"]
    command += ["recipe=fast", "trainer.max_steps=400", "grid.windows=2", f"finish={finish}"]
    job(tmp_path / "whole", *command)
    with interrupted_at(330):
        assert job(tmp_path / "parts", *command).status == "interrupted"
    job(tmp_path / "parts", *command)
    whole, parts = record(tmp_path / "whole"), record(tmp_path / "parts")
    assert parts["scored_members"] == whole["scored_members"]
    assert whole["family"] == {"m": [0, 0.2], "a": [0.1, 0.4]}
    assert whole["metrics"]["u"]["rel_l1"] < 0.3  # the central member would have twice that


OTHERS = ["wepinn_no_entropy", "vpinn", "diffpinn", "wpinn", "pinn_we", "relaxnn", "cvpinn"]


@pytest.mark.slow
@pytest.mark.parametrize("method", OTHERS)
def test_every_method_learns_how_the_members_differ(method):
    problem = Problem(Burgers(), "a*sin(2*pi*x)", t_end=0.3, family={"a": (0.1, 0.4)})
    solution = wepinn.solve(problem, method, steps=400, progress=False)
    assert solution.metrics["u"]["worst_rel_l1"] < 0.3  # the central member would have 1.5


def test_the_operator_and_sensors_take_no_family(tmp_path):
    command = ["ic=formula", "ic.formula='a*sin(2*pi*x)'", "family={a:[0.1,0.4]}"]
    for more in ("method=operator", "sensors=synthetic", "finish=lbfgs"):
        assert "family" in job(tmp_path, *command, more).reason


@pytest.mark.slow
def test_the_published_moments_of_a_shock_whose_place_is_uncertain():
    """The example of UQCreator: at t = 0.12 the shock from 12 to 3 lies at 1.9 + xi / 2."""
    data = "min(12,max(3,12-9*(x-0.5-xi/2)))"
    ends = {"left": 12, "right": "outflow"}
    problem = Problem(Burgers(), data, x=(0, 3), t_end=0.12, boundary=ends, family={"xi": (-1, 1)})
    x = np.linspace(0, 3, 301)
    mean, deviation = (u[:, 0] for u in wepinn.solve(problem, progress=False).moments(0.12, x))
    share = np.clip(2.4 - x, 0, 1)
    assert abs(mean - 3 - 9 * share).sum() < 0.005 * (3 + 9 * share).sum()
    assert abs(deviation**2 - 81 * share * (1 - share)).sum() < 0.005 * 81 * share @ (1 - share)
    assert deviation.max() ** 2 == pytest.approx(20.25, rel=0.005)


@pytest.mark.slow
def test_the_gradient_of_a_trained_integral_is_within_a_hundredth():
    solution = wepinn.solve(SHOCK, progress=False)
    assert solution.metrics["u"]["rel_l1"] < 0.0015
    for value in (0.45, 0.7, 0.95):
        a = leaf(value)
        (slope,) = torch.autograd.grad(solution.integral(1.0, x=(0.3, 1.0), a=a)[0], a)
        assert slope.item() == pytest.approx(value - 0.1, rel=0.01)  # of a^2 / 2 - 0.1 a + constant


WATER = wepinn.ShallowWater(gravity="g", bed="b*exp(-100*(x-0.5)**2)")
KINDS = {
    "viscosity": (Burgers(viscosity="nu"), "sin(2*pi*x)/2", "periodic", {"nu": (0.01, 0.05)}),
    "flux": (wepinn.CustomLaw("k*u**3"), Steps([0.3], [1, -0.5]), "outflow", {"k": (0.2, 0.3)}),
    "source": (Burgers(source="-k*u"), Steps([0.3], [1, 0.2]), "outflow", {"k": (0.2, 1)}),
    "shock or fan": (Burgers(), Steps([0.5], ["a", 0.1]), "outflow", {"a": (-0.5, 0.6)}),
    "junction": (LWR(v_max="where(x<edge,1,0.5)"), "0.3", "outflow", {"edge": (0.4, 0.7)}),
    "bed": (WATER, ["1+0.3*(x<0.3)", "0"], "wall", {"g": (0.3, 0.5), "b": (0.05, 0.2)}),
    "plane": (wepinn.Burgers2D(), "a*sin(2*pi*x)*sin(2*pi*y)", "periodic", {"a": (0.1, 0.3)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_families_of_each_kind_pass_their_verdict(kind):
    law, initial, boundary, family = KINDS[kind]
    problem = Problem(law, initial, t_end=0.5, boundary=boundary, family=family)
    solution = wepinn.solve(problem, settings={"effort": 0.5}, progress=False)
    assert not solution.failed_checks


@pytest.mark.slow
def test_the_manuals_example_has_the_gradient_that_it_states(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "families.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    assert names["a"].grad.item() == pytest.approx(0.7, rel=0.01)
