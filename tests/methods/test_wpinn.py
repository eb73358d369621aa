import math

import pytest
import torch
from helpers import loss_at, method_for, problem_for

import wepinn
from wepinn.methods.wpinn import dual_norm, kruzhkov_quotient
from wepinn.scaling.laws import Balance


def climbed(case, residual_of, form="dual_norm", steps=400):
    method = method_for(problem_for(f"case={case}"), "wpinn", grid__t=4, method__form=form)
    batch, adversary = method.batch_at(0), method.adversary
    residual = Balance(*residual_of(batch.points[1:]))

    def value(tests):
        if form == "kruzhkov":
            return kruzhkov_quotient(residual, tests, batch)
        return dual_norm(residual, tests, batch, adversary.periodic)[0]

    adversary.reset(0, like=batch.points)
    adversary.look_at(batch)
    for _ in range(steps):
        adversary.climb(value, batch)
    return value(adversary.tests()).item()


def test_the_adversary_finds_half_the_variance_of_the_antiderivative():
    # r = x has the antiderivative x^2 / 2, whose variance on [0, 1] is 1 / 45.
    assert climbed("fan", lambda x: (x, [0 * x])) == pytest.approx(1 / 90, rel=0.02)


def test_the_adversary_tests_a_flux_as_it_would_the_flux_derivative():
    assert climbed("fan", lambda x: (0 * x, [x**2 / 2 + 5])) == pytest.approx(1 / 90, rel=0.02)


def test_the_periodic_norm_is_finite_for_a_residual_with_a_mean():
    expected = (0.1**2 + 0.5 / (1 + 4 * math.pi**2)) / 2
    found = climbed("sine", lambda x: (0.1 + torch.sin(2 * math.pi * x), [0 * x]))
    assert found == pytest.approx(expected, rel=0.02)


def test_the_kruzhkov_adversary_sees_entropy_production_and_not_dissipation():
    def sine(sign):
        return lambda x: (sign * torch.sin(math.pi * x), [0 * x])

    assert climbed("fan", sine(1), "kruzhkov") == pytest.approx(0.5 / (1 + math.pi**2), rel=0.03)
    assert climbed("fan", sine(-1), "kruzhkov", steps=5) == 0


@pytest.mark.parametrize("form", ["dual_norm", "kruzhkov"])
def test_the_adversary_is_reset_and_its_steps_are_not_the_solutions(form):
    method = method_for(
        problem_for("case=fan"), "wpinn", grid__t=4, method__reset_every=2, method__form=form
    )
    before, networks = [p.clone() for p in method.parameters()], []
    for step in range(3):
        assert loss_at(method, step).isfinite()
        networks.append(method.adversary.network)
    assert networks[0] is networks[1] is not networks[2]
    torch.testing.assert_close(list(method.parameters()), before)


def test_the_kruzhkov_form_is_refused_for_a_system():
    with pytest.raises(wepinn.InputError, match="scalar"):
        method_for(problem_for("case=sod"), "wpinn", method__form="kruzhkov")
