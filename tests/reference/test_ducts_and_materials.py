"""Cross-sections, and systems whose parameters vary along x, against their closed forms."""

import numpy as np
import pytest
import torch
from helpers import diagnose, grid_of, tensor
from scipy.optimize import brentq

import wepinn
from wepinn import Euler, InputError, Problem, ShallowWater, Steps
from wepinn.problems.domain import mesh
from wepinn.reference.finite_volume import MusclHancock

PULSE = "exp(-200*(x-0.25)**2)"


class Sound(wepinn.SystemLaw):
    """p_t + u_x = 0 and (density u)_t + p_x = 0."""

    variables, velocities = ("p", "u"), ("u",)

    def __init__(self, density=1.0):
        self.density = wepinn.parameter("density", density, above=0)

    def conserved(self, state):
        return torch.stack([state[0], self.density * state[1]])

    def primitive(self, conserved):
        return torch.stack([conserved[0], conserved[1] / self.density])

    def flux(self, state, axis):
        return state.flip(0)

    def entropy(self, state):
        return (state[0] ** 2 + self.density * state[1] ** 2) / 2

    def entropy_flux(self, state, axis):
        return state[0] * state[1]


def two_materials(density=4):
    law = Sound(f"where(x<0.5,1,{density})")
    return Problem(law, [PULSE, PULSE], t_end=0.5, boundary="outflow")


def echo(points, density=4):
    """The pulse, and the shares (Z - 1) / (Z + 1) and 2 Z / (Z + 1) of it that the jump makes."""
    (t, x), impedance = points, density**0.5
    coming, back, on = (
        (-200 * (place - t - 0.25) ** 2).exp() for place in (x, 1 - x, 0.5 + impedance * (x - 0.5))
    )
    back, on = back * (impedance - 1) / (impedance + 1), on * 2 * impedance / (impedance + 1)
    left, right = torch.stack([coming + back, coming - back]), torch.stack([on, on / impedance])
    return left.where(x < 0.5, right)


def solved(problem, cells):
    times, axes = grid_of(problem, cells=cells)
    return MusclHancock(problem, cells).solve(times, axes), mesh(times, *axes)


@pytest.mark.parametrize(("density", "limit"), [(4, 0.01), (0.01, 0.03)])
def test_finite_volumes_part_a_pulse_at_a_change_of_material(density, limit):
    states, points = solved(two_materials(density), 256)
    exact = echo(points, density)
    assert (states - exact).abs().mean() < limit * exact.abs().mean()


def test_the_estimate_knows_the_materials():
    problem = two_materials()
    assert diagnose(problem, echo)["p/estimated_variation_l1"] < 0.003
    assert diagnose(problem, lambda points: echo(points, 3))["p/estimated_variation_l1"] > 0.05


def outgoing(points):
    """A spherical wave of sound, whose potential is g(x - t) / x."""
    t, x = points
    g = 0.01 * (-200 * (x - t - 0.3) ** 2).exp()
    slope = -400 * (x - t - 0.3) * g
    return torch.stack([slope / x, slope / x - g / x**2])


def test_a_spherical_wave_spreads_as_it_should():
    def start(x):
        return outgoing(torch.stack([0 * tensor(x), tensor(x)])).numpy()

    problem = Problem(Sound(area="x**2"), start, x=(0.05, 1), t_end=0.4, boundary="outflow")
    states, points = solved(problem, 256)
    assert (states - outgoing(points)).abs().mean() < 0.01 * outgoing(points).abs().mean()
    assert diagnose(problem, outgoing)["p/estimated_variation_l1"] < 0.01
    plane = Problem(Sound(), start, x=(0.05, 1), t_end=0.4, boundary="outflow")
    assert diagnose(plane, outgoing)["p/estimated_variation_l1"] > 0.1


def test_a_scalar_keeps_its_flow_through_a_duct():
    law, ends = wepinn.Advection(1.0, area="1+x"), {"left": 2, "right": "outflow"}
    states, points = solved(Problem(law, "0", t_end=1.5, boundary=ends), 128)
    assert torch.allclose(states[0, -1], 2 / (1 + points[1, -1]), rtol=0.01)


@pytest.mark.parametrize(
    ("law", "initial"),
    [
        (Euler(area="x**2"), ["1+x", "0", "2"]),
        (Euler(gamma="where(x<0.5,1.4,1.67)", area="1+x"), ["1", "0", "2"]),
        (ShallowWater(area="2-x", bed="0.2*x*x", manning="0.1*x"), ["1-0.2*x*x", "0"]),
    ],
)
def test_rest_stays_rest(law, initial):
    problem = Problem(law, initial, t_end=0.2, boundary="wall")
    assert solved(problem, 32)[0][1].abs().max() < 1e-10


def test_a_sphere_keeps_its_mass_and_its_energy():
    problem = Problem.named("sphere")
    states, points = solved(problem, 256)
    totals = (problem.law.conserved(states) * points[1] ** 2).sum(2)[[0, 2]]
    assert torch.allclose(totals, totals[:, :1], rtol=1e-3)


def test_a_table_gives_the_area_of_its_formula(tmp_path):
    (tmp_path / "duct.csv").write_text("x,area,remark\n0,1,in\n0.5,2,\n1,3,out\n")
    laws = Euler(area={"path": tmp_path / "duct.csv"}), Euler(area="1+2*x")
    first, second = (solved(Problem(law, ["1", "0.1", "1"], t_end=0.1), 16)[0] for law in laws)
    assert torch.allclose(first, second, atol=1e-8)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Euler(area="where(x<0.5,1,2)"), "pde.area jumps at x = 0.5.*not unique"),
        (Euler(area="abs(x-0.5)"), "may be 0 only at an end"),
        (Euler(area="1+t"), "unknown name 't'"),
        (Euler(gamma="1.4+t"), "may vary only in space"),
        (Euler(gamma="where(x<0.5,1.1,2)"), "jumps at x = 0.5.*changes sign.*not unique"),
    ],
)
def test_what_has_no_one_answer_is_refused(law, message):
    with pytest.raises(InputError, match=message):
        Problem(law, ["1", "1.2", "1"], boundary="outflow")


@pytest.mark.slow
def test_wepinn_parts_a_pulse_at_a_change_of_material():
    solution = wepinn.solve(two_materials(), progress=False)
    pressure = solution.u[-1, :, 0]
    assert (pressure[:128].max(), pressure[128:].max()) == pytest.approx((1 / 3, 4 / 3), rel=0.01)
    assert not solution.failed_checks


@pytest.mark.slow
def test_a_gas_crosses_a_smooth_change_of_its_constant():
    law = Euler(gamma="1.5+0.15*tanh(10*(x-0.6))")
    problem = Problem(law, Steps([0.4], [[1, 0, 1], [0.3, 0, 0.3]]), t_end=0.25)
    solution = wepinn.solve(problem, progress=False)
    assert not solution.failed_checks
    assert solution.metrics["rho"]["rel_l1"] < 0.003


@pytest.mark.slow
def test_the_sphere_meets_its_limit():
    errors = [scores["rel_l1"] for scores in wepinn.solve("sphere").metrics.values()]
    assert np.less(errors, [0.002, 0.008, 0.002]).all()


def mach_number(area, supersonic):
    def excess(mach):
        return ((5 + mach**2) / 6) ** 3 / mach - area

    return brentq(excess, *((1, 10) if supersonic else (1e-3, 1)))


def steady_nozzle(x):
    """The exact pressures at x and the shock's place, for static pressures of 1 and 0.6784."""

    def area(x):
        return 1 + 2.2 * (x - 1.5) ** 2

    def pressure(x, shock):
        square = mach_number(area(shock), True) ** 2
        kept = (6 * square / (5 + square)) ** 3.5 * (6 / (7 * square - 1)) ** 2.5
        kept = kept if x > shock else 1.0  # of the total pressure
        mach, inlet = mach_number(area(x) * kept, 1.5 < x <= shock), mach_number(area(0), False)
        return kept * ((5 + inlet**2) / (5 + mach**2)) ** 3.5

    shock = brentq(lambda place: pressure(3, place) - 0.6784, 1.6, 2.9)
    return np.array([pressure(place, shock) for place in x]), shock


@pytest.mark.slow
def test_andersons_nozzle_settles_to_its_exact_shock():
    solution = wepinn.solve("nozzle", settings={"reference": "none"}, progress=False)
    x = np.linspace(0.001, 2.999, 1000)
    (exact, shock), found = steady_nozzle(x), solution(solution.t[-1], x)[:, 2]
    assert x[np.diff(found).argmax()] == pytest.approx(shock, abs=0.01)
    assert abs(found - exact).sum() < 0.005 * exact.sum()
    assert not solution.failed_checks


def readings_of(truth, names):
    times, (x,) = grid_of(truth, times=41, cells=16)
    states = MusclHancock(truth, 400).solve(times, [x]).flatten(1).numpy()
    t, x = mesh(times, x).flatten(1).numpy()
    return {"t": t, "x": x, **dict(zip(names, states, strict=True))}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name", "field", "initial", "limit"),
    [
        (ShallowWater, "bed", "0.2*exp(-40*(x-0.55)**2)", [f"1+0.1*{PULSE}", "0"], 0.02),
        (Sound, "density", "1.5+0.5*tanh(8*(x-0.55))", [PULSE, "0"], 0.15),
    ],
)
def test_a_field_of_a_system_is_learned(kind, name, field, initial, limit):
    box = {"x": (0, 1), "t_end": 0.5 if name == "bed" else 1.2, "boundary": "wall"}
    truth = Problem(kind(**{name: field}), initial, **box)
    readings = readings_of(truth, truth.law.variables)
    problem = wepinn.SensorProblem(kind(), readings, initial, learn=[f"{name}(x)"], **box)
    solution = wepinn.solve(problem, steps=300, progress=False)
    learned = Problem(kind(**{name: solution.fields[name]}), initial, **box)
    points = mesh(tensor([0.0]), tensor(np.linspace(0.1, 0.9, 33)))
    misses = (learned.coefficients(points) - truth.coefficients(points)).flatten()
    assert (misses - misses.mean() * (name == "bed")).abs().max() < limit  # a bed has no datum
