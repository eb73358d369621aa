"""The answers for a red light, against their closed forms for Greenshields' diagram."""

import numpy as np
import pandas as pd
import pytest
from helpers import job

import wepinn
from wepinn import LWR, InputError
from wepinn.solution.layout import Layout
from wepinn.traffic.answers import TrafficState

RHO, RED, END = 0.2, 1.0, 6.0  # the light at x = 0 is red until t = 1
FLOW, SPEED = RHO * (1 - RHO), 1 - RHO
CLEARED = RED * FLOW / (0.25 - FLOW) + RED  # when the last held vehicle passes the light


def density(t, x):
    """By the Lax-Hopf formula: the count is the least of the open road's and the light's."""
    green = np.maximum(t - RED, 1e-9)
    fan = ((1 - x / green) / 2).clip(0, 1)
    by_light = green * fan * (1 - fan) - fan * x
    return np.where(by_light < FLOW * t - RHO * x, fan, RHO)[..., None]


@pytest.fixture(scope="module")
def light():
    problem = wepinn.Problem(LWR(), "0.2", x=(-1, 0), t_end=END, boundary="outflow")
    return TrafficState(Layout.of(problem), density)


def test_counts_are_those_of_a_queue_that_leaves_at_capacity(light):
    t = np.linspace(0, END, 13)
    np.testing.assert_allclose(light.counts(t, -1), FLOW * t, atol=1e-6)
    left = np.minimum(0.25 * (t - RED).clip(0), FLOW * t)
    np.testing.assert_allclose(light.counts(t, None), left, atol=3e-3)


def test_a_vehicle_leaves_when_those_before_it_have(light):
    departures = np.linspace(0, 4, 9)
    arrivals = np.maximum(RED + (RHO + FLOW * departures) / 0.25, departures + 1 / SPEED)
    np.testing.assert_allclose(
        light.travel_time(departures, None, None), arrivals - departures, rtol=0.01
    )
    assert light.travel_time(0, -1, -0.5) == pytest.approx(0.5 / SPEED)
    assert np.isnan(light.travel_time(5.5, None, None))


def test_a_vehicle_stands_where_it_meets_the_queue(light):
    # From x = -0.5 it has 0.1 vehicles before it, which take up 0.1 of road.
    path = light.trajectories(0, [0.25, 0.7, 1.05, 3], -0.5, None)
    assert path == pytest.approx([-0.3, -0.1, -0.1, np.nan], abs=0.005, nan_ok=True)


def test_the_queue_grows_at_the_speed_of_its_shock_and_clears(light):
    assert light.queue_length([0.5, 1, CLEARED + 0.1]) == pytest.approx([0.1, 0.2, 0], abs=0.004)


def test_the_delay_is_the_triangle_between_the_counts(light):
    # All vehicle time, less the distance driven at a free speed of 1.
    triangle = FLOW * RED * CLEARED / 2
    assert light.delay()[-1] == pytest.approx(triangle + END * (RHO - FLOW), rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((7, None, None), "t = 7 is outside"),
        (("noon", None, None), "must be numbers"),
        ((0, -0.2, -0.8), "Swap start and end"),
        ((0, 3, None), "start = 3 is outside"),
    ],
)
def test_a_trip_that_cannot_be_is_refused(light, arguments, message):
    with pytest.raises(InputError, match=message):
        light.travel_time(*arguments)


def test_a_lap_of_a_ring_under_two_speed_limits():
    law = LWR("where(x<0.5,1,0.5)")
    layout = Layout.of(wepinn.Problem(law, "0.2", t_end=4))
    ring = TrafficState(layout, lambda t, x: 0.2 + 0 * t[..., None])
    assert ring.travel_time(0, 0.7, None) == pytest.approx(1.5 / SPEED, rel=0.005)


def test_only_a_road_has_trips():
    with pytest.raises(InputError, match="pde=lwr, arz or traffic"):
        TrafficState(Layout.of(wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)")), density)


@pytest.mark.slow
def test_a_forward_job_leaves_its_answers(tmp_path):
    assert job(tmp_path, "case=jam").status == "finished"
    table, solution = pd.read_csv(tmp_path / "traffic.csv"), wepinn.Solution.load(tmp_path)
    assert list(table) == ["t", "travel_time", "queue_length", "delay", "entered", "left"]
    assert table["delay"].iloc[-1] == pytest.approx(solution.total_delay(), rel=1e-4)
    assert solution.trajectories([0, 0.1]).shape == (2, len(solution.t))


@pytest.mark.slow
def test_a_trained_solution_meets_the_closed_forms():
    ends = {"left": RHO, "right": f"1.0*(t<{RED})"}
    problem = wepinn.Problem(LWR(), "0.2", x=(-1, 0), t_end=4, boundary=ends)
    solution = wepinn.solve(problem, progress=False)
    assert solution.travel_time([0, 1]) == pytest.approx([1.8, 1.44], rel=0.02)
    assert solution.queue_length(0.9) == pytest.approx(0.18, abs=0.01)
    assert solution.total_delay() == pytest.approx(FLOW * CLEARED / 2 + 4 * (RHO - FLOW), rel=0.02)
    assert solution.cumulative_counts(2) == pytest.approx(0.25, rel=0.02)
