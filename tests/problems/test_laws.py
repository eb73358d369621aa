"""Properties that every law has, checked by automatic differentiation at random states."""

import pytest
import torch
from helpers import riemann, tensor

import wepinn
from wepinn.problems.laws.base import Law, jacobian
from wepinn.scaling.window import Window

PROBLEMS = {
    "advection": lambda: riemann(wepinn.Advection(-0.7), 0.1, 0.9, 0.3),
    "burgers": lambda: wepinn.Problem(wepinn.Burgers(), "3 + 2*sin(x)", x=(0, 6.283), t_end=2),
    "lwr": lambda: riemann(wepinn.LWR(90, 140), 20, 120, 0.002),
    "burgers_2d": lambda: wepinn.Problem(wepinn.Burgers2D(), "x*y", y=(0, 2)),
    "buckley_leverett": lambda: riemann(wepinn.BuckleyLeverett(), 1, 0, 0.2),
    "custom": lambda: riemann(wepinn.CustomLaw("u*log(1/u)"), 0.2, 0.9, 0.2),
    "euler": lambda: wepinn.Problem(wepinn.Euler(5 / 3), ["2+sin(2*pi*x)", "1+x", "1+x*x"]),
    "shallow_water": lambda: riemann(wepinn.ShallowWater(), [0.005, 0], [0.001, 0], 0.6),
    "custom_2d": lambda: wepinn.Problem(wepinn.CustomLaw2D(["u**2", "exp(u)"]), "x*y"),
    "euler_2d": lambda: wepinn.Problem(wepinn.Euler2D(), ["2+x", "x-y", "x*y", "1+y"]),
    "shallow_water_2d": lambda: wepinn.Problem(wepinn.ShallowWater2D(), ["2+x", "x-y", "x*y"]),
}


@pytest.fixture(params=PROBLEMS)
def scaled(request):
    return Window(PROBLEMS[request.param]())


def random_states(scaled):
    return 0.98 * (torch.rand(scaled.variables, 200, dtype=torch.float64) - 0.5)


def test_entropy_pairs_are_compatible_with_the_flux(scaled):
    z, law = random_states(scaled), scaled.law
    inverse = jacobian(lambda z: law.conservation(z).density, z).inverse()
    gradient = jacobian(lambda z: law.entropy(z).density, z) @ inverse
    for axis in range(scaled.dimension):
        flux = jacobian(lambda z, axis=axis: law.conservation(z).fluxes[axis], z)
        entropy_flux = jacobian(lambda z, axis=axis: law.entropy(z).fluxes[axis], z)
        torch.testing.assert_close(entropy_flux, gradient @ flux)


def test_entropies_are_convex_in_the_conserved_variables(scaled):
    law, scale = scaled.problem.law, scaled.scale
    a, b = random_states(scaled), random_states(scaled)
    halfway = (law.conserved(scale.decode(a)) + law.conserved(scale.decode(b))) / 2
    middle = scale.encode(law.primitive(halfway))
    entropy = [scaled.law.entropy(z).density for z in (a, middle, b)]
    gap = entropy[0] + entropy[2] - 2 * entropy[1]
    assert (gap > -1e-12).all()
    assert (gap[0] > 0).all()


def test_wave_speeds_are_the_eigenvalues_of_the_flux_jacobian(scaled):
    law, state = scaled.problem.law, scaled.scale.decode(random_states(scaled))
    for axis in range(law.dimension):
        torch.testing.assert_close(law.wave_speeds(state, axis), Law.wave_speeds(law, state, axis))


def test_scaling_keeps_the_wave_speeds(scaled):
    z = random_states(scaled)
    density = jacobian(lambda z: scaled.law.conservation(z).density, z)
    for axis in range(scaled.dimension):
        flux = jacobian(lambda z, axis=axis: scaled.law.conservation(z).fluxes[axis], z)
        speeds = torch.linalg.eigvals(flux @ density.inverse()).real.sort().values.T
        own = scaled.problem.law.wave_speeds(scaled.scale.decode(z), axis)
        torch.testing.assert_close(speeds, scaled.frame.unit_speed(own, axis), atol=1e-3, rtol=0)


def test_averaging_branches_early_changes_nothing(scaled):
    z, law = random_states(scaled).unflatten(1, (4, 50)), scaled.law

    def average(rows):
        return rows.mean(1)

    expected = law.conservation(z).map(average), law.entropy(z).map(average)
    torch.testing.assert_close(law.averaged(z, average), expected)


def test_variables_round_trip(scaled):
    law, z = scaled.problem.law, random_states(scaled)
    state = scaled.scale.decode(z)
    torch.testing.assert_close(law.primitive(law.conserved(state)), state)
    torch.testing.assert_close(scaled.scale.encode(state), z)


@pytest.mark.parametrize("name", ["euler", "shallow_water"])
def test_any_network_output_is_an_admissible_state(name):
    scaled = Window(PROBLEMS[name]())
    z = 1e3 * torch.randn(scaled.variables, 500)
    law, state = scaled.problem.law, scaled.scale.decode(z)
    assert all((state[law.variables.index(variable)] > 0).all() for variable in law.positive)
    assert scaled.law.entropy(z).fluxes[0].isfinite().all()


def test_a_variable_that_starts_at_zero_gets_the_scale_it_will_reach():
    # The exact middle velocity of this dam break is 0.127.
    assert 0.5 < Window(PROBLEMS["shallow_water"]()).scale.spread[1] / 0.127 < 2.5


@pytest.mark.parametrize(
    ("flux", "low", "entropies"),
    [("u**2", -1, 1), ("-u**4", -1, 1), ("u**3", 0, 1), ("u**3", -1, 6)],
)
def test_kruzhkov_entropies_come_in_where_the_flux_is_not_convex_over_the_data(
    flux, low, entropies
):
    law = Window(riemann(wepinn.CustomLaw(flux), low, 1, 0.1)).law
    assert len(law.entropy(tensor([[0.1]])).density) == entropies


def test_fluxes_have_their_textbook_values():
    assert wepinn.LWR(100, 200).flux(tensor([50.0]), 0).item() == 3750
    assert wepinn.Euler().flux(tensor([2.0, 3.0, 4.0]), 0).tolist() == pytest.approx([6, 22, 69])
    assert wepinn.ShallowWater(10).flux(tensor([2.0, 3.0]), 0).tolist() == [6, 38]
    gas, water = tensor([2.0, 3.0, 5.0, 4.0]), tensor([2.0, 3.0, 5.0])
    assert wepinn.Euler2D().flux(gas, 1).tolist() == pytest.approx([10, 30, 54, 240])
    assert wepinn.ShallowWater2D(10).flux(water, 1).tolist() == [10, 30, 70]
    assert wepinn.ShallowWater2D(10).bed_source(water, tensor(0.5), 1).tolist() == [0, 0, -10]


def test_the_shocked_layer_of_toros_blast_has_his_published_state():
    sides = torch.tensor([[1, 0, 1000], [1, 0, 0.01]], dtype=torch.float64)
    (layer,) = wepinn.Euler().shocked_layers(*sides)
    assert layer.state.tolist() == pytest.approx([5.99924, 19.5975, 460.894], rel=0.02)
    assert (layer.slowest, layer.fastest) == pytest.approx((19.5975, 23.5175), rel=0.02)
