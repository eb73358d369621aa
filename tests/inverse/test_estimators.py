import numpy as np
import pytest

from wepinn.inverse.readings import Readings
from wepinn.traffic.estimators.carrying import Carrying
from wepinn.traffic.estimators.interpolation import interpolate
from wepinn.traffic.estimators.smoothing import smooth
from wepinn.traffic.estimators.tuning import tuned_carrying


def grid(t, x):
    return np.meshgrid(t, x, indexing="ij")


def jam_waves(t, x):
    """Density and speed (..., 2) of waves that run upstream at 5, in an exact LWR solution."""
    phase = t + x / 5
    rho = 0.3 + 0.05 * np.sin(phase / 11) + 0.04 * np.sin(phase / 4.7)
    return np.stack([rho, 5 * (0.6 / rho - 1)], -1)


def readings_of(field, length=1.0, time=1.0):
    t, x = grid(np.arange(0, 240, 2.0), [0.0, 110, 200, 300])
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


def test_platoons_travel_with_the_vehicles():
    def platoons(t, x):
        rho = 0.2 + 0.04 * np.sin((t - x / 8) / 2.5)
        return np.stack([rho, 8 + 0 * rho], -1)

    t, x = grid(np.arange(30, 210, 1.0), [50.0, 150, 250])
    misses = Carrying(5, 3)(readings_of(platoons), t, x) - platoons(t, x)
    assert misses[..., 0].std() < 0.3 * platoons(t, x)[..., 0].std()


@pytest.mark.slow
def test_the_wave_speed_is_found_in_any_units():
    in_metres, in_kilometres = (
        tuned_carrying(readings_of(jam_waves, *units)) for units in ((1, 1), (1e-3, 1 / 3600))
    )
    assert in_metres.wave_speed == pytest.approx(5, rel=0.1)
    assert in_kilometres.wave_speed == pytest.approx(3.6 * in_metres.wave_speed)
