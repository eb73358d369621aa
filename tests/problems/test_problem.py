import numpy as np
import pytest
import torch
from helpers import riemann

import wepinn
from wepinn import Burgers, Euler, InputError, Problem, RandomFamily, ShallowWater, Steps


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Problem(Burgers(), "x", x=(1, 0)), "reversed"),
        (lambda: Problem(Burgers(), "x", x=1), "two numbers"),
        (lambda: Problem(Burgers(), "x", t_end=-1), "t_end must be greater than 0"),
        (lambda: Problem(Burgers(), "x", t_end=float("nan")), "finite"),
        (lambda: Problem(Burgers(), "x", t_end=1e9), "Check the units"),
        (lambda: Problem(Burgers(), "log(x)"), "not finite"),
        (lambda: Problem(Burgers(), "1/(x-0.3)"), "not finite near x = 0.3"),
        (lambda: Problem(Burgers(), "9**9**9"), "not finite"),
        (lambda: Problem(Burgers(), Steps([0.5], [1, 2, 3])), "one more state than breaks"),
        (lambda: Problem(Burgers(), Steps([0.6, 0.4], [1, 2, 3])), "must rise"),
        (lambda: Problem(Burgers(), Steps([2], [1, 2])), "inside"),
        (lambda: Problem(Burgers(), "x", boundary="wall"), "has none"),
        (lambda: Problem(wepinn.CustomLaw("sqrt(u)"), "x - 0.5"), "flux or its slope"),
        (lambda: Problem(Euler(), RandomFamily()), "does not fit euler"),
        (lambda: Problem(Euler(), "x"), "one formula for each"),
        (lambda: riemann(Euler(), 1, 2, 0.1), "do not fit euler"),
        (lambda: riemann(Euler(), [1, 0, 1], [1, 0, -1], 0.1), "Keep p positive"),
        (lambda: riemann(Euler(), [1, -4, 0.4], [1, 4, 0.4], 0.1), "vacuum"),
        (lambda: riemann(Euler(), [1, 4, 0.4], [1, -4, 0.4], 0.1, boundary="periodic"), "vacuum"),
        (lambda: Problem(Euler(), ["1", "9", "1"], boundary="wall"), "vacuum"),
        (lambda: riemann(ShallowWater(), [1, 0], [-1, 0], 0.1), "Keep h positive"),
        (lambda: Euler(gamma=1), "gamma"),
    ],
)
def test_bad_problems_are_refused_with_the_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize("family", ["fourier", "trig", "bell", "pwc"])
def test_periodic_families_span_the_middle_half_and_follow_their_seed(family):
    first, again, other = (Problem(Burgers(), RandomFamily(family, s)).samples for s in (1, 1, 2))
    assert [first.min(), first.max()] == pytest.approx([0.25, 0.75], abs=1e-4)
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@pytest.mark.parametrize("seed", range(12))
def test_random_steps_keep_their_ranges(seed):
    edges = [jump.position for jump in Problem(Burgers(), RandomFamily("pwc", seed)).jumps]
    assert len(edges) <= 5
    assert np.diff([*edges, 1]).min() >= 0.1 - 1e-9
    for law, places, levels in (
        (Burgers(), (0.15, 0.45), (0, 0.5)),
        (wepinn.LWR(), (0.42, 0.58), (0.3, 0.7)),
    ):
        problem = Problem(law, RandomFamily("riemann", seed))
        assert levels[0] <= problem.samples.min() <= problem.samples.max() <= levels[1]
        assert len(problem.jumps) in (1, 2)
        assert all(places[0] <= j.position <= places[1] for j in problem.jumps)
        assert all(abs(j.left - j.right) >= 0.1 for j in problem.jumps)


def test_jumps_are_found_in_a_formula_and_across_the_seam():
    problem = Problem(Burgers(), "where(x < 1/3, x, 2) + tanh((x - 0.7) / 1e-4)")
    assert [jump.position for jump in problem.jumps] == pytest.approx([0, 1 / 3], abs=1e-10)


def test_a_numpy_function_is_initial_data():
    problem = Problem(ShallowWater(), lambda x: (1 + np.sin(x), 0))
    torch.testing.assert_close(problem.samples, Problem(ShallowWater(), ["1+sin(x)", "0"]).samples)
