import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from wepinn.networks.base import Branches, Network
from wepinn.networks.field import read_out

X = (torch.arange(20_000, dtype=torch.float64) + 0.5) / 20_000
LINE = torch.stack([0 * X, X])


class Shock(Network):
    """Two branches whose weights cross at x = 1/2, or in 2D at x + y = 1."""

    def __init__(self, slope, bend=0.0, droop=0.0):
        super().__init__()
        self.slope, self.bend, self.droop = slope, bend, droop

    def encode(self, points):
        return points

    def forward(self, points):
        s = self.slope * (points[1:].mean(0) - 0.5)
        gap = s + self.bend * (1 + (s / 4) ** 2).sqrt() - self.bend
        log_weights = torch.stack([0 * gap, gap]).log_softmax(0)
        left = 0.5 - self.droop * (s / 4).tanh()
        return Branches(torch.stack([left, -0.5 + 0 * s])[None], log_weights.exp(), log_weights)


def lost_mass(network, points, conservative):
    return float((network(points).mean() - read_out(network, points, conservative)).mean())


def test_an_abrupt_switch_is_read_out_as_a_jump_and_a_gentle_one_as_a_blend():
    abrupt, gentle = Shock(slope=200), Shock(slope=8)
    widths = [(u.abs() < 0.45).sum() for u in (read_out(abrupt, LINE), abrupt(LINE).mean())]
    assert 0 < widths[0] < widths[1] / 25
    torch.testing.assert_close(read_out(gentle, LINE), gentle(LINE).mean(), atol=1e-3, rtol=0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(200, 800), st.floats(0.3, 1), st.floats(0, 0.1), st.sampled_from([-1, 1]))
def test_sharpening_keeps_the_mass_that_a_jump_at_the_crossing_loses(slope, bend, droop, sign):
    network = Shock(sign * slope, bend, droop)
    assert abs(lost_mass(network, LINE, True)) < abs(lost_mass(network, LINE, False)) / 4


def test_the_jump_lies_where_the_equal_area_rule_puts_it():
    """Between the states +-1/2 on [0, 1], a jump at p has the mass p - 1/2."""
    network = Shock(slope=100, bend=1)
    place = float(X[read_out(network, LINE)[0].abs().argmin()])
    assert place - 0.5 == pytest.approx(float(network(LINE).mean().mean()), rel=0.2)
    assert place < 0.4995


def test_in_2d_the_jump_moves_along_its_normal():
    network = Shock(slope=400, bend=1, droop=0.05)
    across_the_diagonal = torch.stack([0 * X, X, 0.5 + 0 * X])
    kept, lost = (abs(lost_mass(network, across_the_diagonal, flag)) for flag in (True, False))
    assert kept < lost / 4
