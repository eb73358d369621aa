import numpy as np
import pytest
import torch

from wepinn.inverse.readings import Readings, interpolate
from wepinn.traffic import process
from wepinn.traffic.estimator import SPEED, Estimator
from wepinn.traffic.process import Process
from wepinn.traffic.samples import samples_of
from wepinn.traffic.smoothing import smooth


def grid(t, x):
    return np.meshgrid(t, x, indexing="ij")


def jam_waves(t, x):
    """Density and speed (..., 2) of waves that run upstream at 5, in an exact LWR solution."""
    phase = t + x / 5
    rho = 0.3 + 0.05 * np.sin(phase / 11) + 0.04 * np.sin(phase / 4.7)
    return np.stack([rho, 5 * (0.6 / rho - 1)], -1)


def readings_of(field, length=1.0, time=1.0, places=(0.0, 110, 200, 300)):
    t, x = grid(np.arange(0, 240, 4.0), places)
    rho, v = field(t, x).reshape(-1, 2).T
    columns = {"rho": rho / length, "v": v * length / time}
    return Readings.from_columns(time * t.ravel(), length * x.ravel(), columns)


def test_interpolation_is_exact_for_a_plane_and_closes_a_ring():
    t, x = grid([0.0, 1, 3], [0.1, 0.4, 0.9])
    readings = Readings.from_columns(t.ravel(), x.ravel(), {"u": (2 * t + x).ravel()})
    assert interpolate(readings, np.array([2.0]), np.array([0.6])) == pytest.approx(4.6)
    assert interpolate(readings, np.array([0.0]), np.array([0.0]), 1.0) == pytest.approx(0.5)


def test_smoothing_equals_the_sum_over_its_kernel():
    random = np.random.default_rng(1)
    t, x, u = 5000 * random.random(80), random.integers(0, 5, 80) * 100.0, random.normal(size=80)
    at_t, at_x = 5000 * random.random(9), 400 * random.random(9)
    dt, dx = at_t[:, None] - t, at_x[:, None] - x
    kernel = np.exp(-abs(dx) / 70 - abs(dt + dx / 4) / 3)
    found = smooth(Readings.from_columns(t, x, {"u": u}), at_t, at_x, -4, 70, 3)
    np.testing.assert_allclose(found, kernel @ u / kernel.sum(1), atol=1e-9)


def random_points(count, sources):
    random = np.random.default_rng(0)
    t, source = 300 * random.random(count), random.integers(0, sources, count)
    return np.stack([t, 2 * source, t - source, random.random(count), source, 0 * t, 0 * t], 1)


def test_the_process_gives_the_conditional_normal_distribution():
    points, ours = torch.tensor(random_points(90, 4)), Process(SPEED)
    shown, asked, values = points[:70], points[70:], np.sin(points[:70, :1].numpy() / 9)
    assert torch.linalg.eigvalsh(ours.covariance(points, points)).min() > 0
    gains = torch.linalg.solve(ours.of_readings(shown), ours.covariance(shown, asked)).T
    left = ours.covariance(asked, asked) - gains @ ours.covariance(shown, asked)
    mean, variance = ours.predict(shown.numpy(), values, asked.numpy())
    np.testing.assert_allclose(mean, gains.numpy() @ values, atol=1e-3)
    np.testing.assert_allclose(variance, left.diag(), atol=1e-3)


def test_tiles_give_nearly_what_all_the_readings_do(monkeypatch):
    points = random_points(900, 4)
    shown, values = points[:800], np.sin((points[:800, :1] + points[:800, 1:2]) / 9)
    tiled = Process(SPEED).predict(shown, values, points[800:])[0]
    monkeypatch.setattr(process, "NEIGHBOURS", 800)
    assert 0 < abs(tiled - Process(SPEED).predict(shown, values, points[800:])[0]).mean() < 0.01


def estimated(readings, t, x, wave_speed=5.0):
    samples = samples_of(readings)
    return np.moveaxis(Estimator.fitted(samples, wave_speed)(samples, t, x)[:2], 0, -1)


TIMES, PLACES = np.arange(0, 237, 2.0), np.linspace(0, 300, 31)


def misses(field, **options):
    """Away from the first and last times, to which waves come from beyond the record."""
    found = estimated(readings_of(field, **options), TIMES, PLACES)
    return (found - field(*grid(TIMES, PLACES)))[15:-15]


def test_platoons_travel_with_the_vehicles():
    def platoons(t, x):
        rho = 0.2 + 0.04 * np.sin((t - x / 8) / 4.5)
        return np.stack([rho, 8 + 0 * rho], -1)

    assert misses(platoons)[..., 0].std() < 0.3 * platoons(*grid(TIMES, PLACES))[..., 0].std()


@pytest.mark.slow
def test_the_waves_of_a_jam_are_followed_in_any_units():
    spread = jam_waves(*grid(TIMES, PLACES)).std((0, 1))
    assert (misses(jam_waves).std((0, 1)) < 0.15 * spread).all()
    in_metres = estimated(readings_of(jam_waves), TIMES, PLACES)
    other = estimated(readings_of(jam_waves, 1e-3, 1 / 3600), TIMES / 3600, PLACES / 1000, 18)
    np.testing.assert_allclose(other, in_metres * [1000, 3.6], rtol=0.02)


@pytest.mark.slow
def test_the_tail_of_a_queue_stays_sharp():
    def queue(t, x):
        jam = (1 + np.tanh((t - 170 + x / 2.5) / 4)) / 2
        return np.stack([0.02 + 0.08 * jam, 28 - 24 * jam], -1)

    t, x = grid(TIMES, PLACES)
    straight = interpolate(readings_of(queue).of("v"), t, x) - queue(t, x)[..., 1]
    assert abs(misses(queue)[..., 1]).mean() < 0.3 * abs(straight[15:-15]).mean()
