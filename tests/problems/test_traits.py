import pytest
import torch

import wepinn


class PSystem(wepinn.SystemLaw):
    """v_t - u_x = 0 and u_t + p(v)_x = 0, which for Chaplygin's p = -v is linear."""

    variables = ("v", "u")

    def __init__(self, power):
        self.power = power

    def flux(self, state, axis):
        return torch.stack([-state[1], -(state[0] ** self.power) / self.power])

    def entropy(self, state):
        return state[1] ** 2 / 2 + state[0] ** (self.power + 1) / (self.power * (self.power + 1))

    def entropy_flux(self, state, axis):
        return state[1] * self.flux(state, axis)[1]


class ThreeBurgers(wepinn.SystemLaw):
    variables = ("a", "b", "c")

    def flux(self, state, axis):
        return state**2 / 2

    def entropy(self, state):
        return state.square().sum(0) / 2

    def entropy_flux(self, state, axis):
        return (state**3).sum(0) / 3


@pytest.mark.parametrize(
    ("law", "data", "expected"),
    [
        (wepinn.Euler(), ["1+x", "0", "1e5*(2-x)"], True),
        (wepinn.ShallowWater(), ["max(0,x-0.5)", "0"], False),
        (wepinn.ShallowWater2D(), ["1+x", "0", "0"], True),  # shear
        (PSystem(-2), ["1+x", "0"], False),
        (PSystem(1), ["1+x", "0"], True),
        (ThreeBurgers(), ["x", "2+x", "4+x"], False),
        (wepinn.Burgers(), "x", False),
        (wepinn.Advection(), "x", True),
    ],
)
def test_contacts_are_found_from_the_flux_and_not_from_the_number_of_variables(law, data, expected):
    assert wepinn.Problem(law, data, t_end=1e-3, boundary="outflow").has_contacts is expected


def test_a_law_may_state_it():
    class Stated(PSystem):
        has_contacts = True

    assert wepinn.Problem(Stated(-2), ["1+x", "0"]).has_contacts
