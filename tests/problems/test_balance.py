import math
import warnings
from dataclasses import dataclass

import pytest
import torch
from helpers import problem_for, tensor

import wepinn
from wepinn import Burgers, Euler, InputError, Problem, ShallowWater
from wepinn.training.settings import CONF
from wepinn.training.targets import instantiate

NO_TERMS = dict.fromkeys(("source", "viscosity", "bed"))


class Plain(wepinn.ScalarLaw):
    def flux(self, state, axis):
        return state**2


class Heated(Plain):
    def source(self, state, t, x):
        return t * x - state


@dataclass
class Oil(Plain):
    viscosity: float = 3.0
    source: str = "a textbook"


class Elliptic(wepinn.SystemLaw):
    variables = ("v", "u")

    def flux(self, state, axis):
        return torch.stack([-state[1], state[0]])

    entropy = entropy_flux = None


@pytest.mark.parametrize("pde", sorted(path.stem for path in (CONF / "pde").glob("*.yaml")))
def test_every_pde_has_the_keys_of_all_terms(pde):
    text = (CONF / "pde" / f"{pde}.yaml").read_text()
    assert all(f"{name}: null" in text for name in NO_TERMS)


def test_typed_terms_reach_the_problem():
    problem = problem_for('pde.source="t*x-0.5*u"', "pde.viscosity=0.01/pi")
    state = torch.tensor([[4.0]], requires_grad=True)
    source = problem.source(state, tensor([[2.0], [3.0]]))
    assert (source.item(), source.dtype, problem.viscosity) == (4, torch.float32, 0.01 / math.pi)
    assert torch.autograd.grad(source, state)[0].item() == -0.5
    assert not problem.conserves


def test_an_own_law_may_define_a_source_and_take_typed_terms():
    problem = Problem(instantiate(Heated, {**NO_TERMS, "source": 10, "viscosity": 0.1}), "x")
    assert problem.source(tensor([[4.0]]), tensor([[2.0], [3.0]])).item() == 12
    assert problem.viscosity == 0.1


def test_an_own_law_keeps_its_own_use_of_the_same_names():
    untouched, typed = instantiate(Oil, NO_TERMS), instantiate(Oil, {**NO_TERMS, "viscosity": 7})
    assert (untouched, typed) == (Oil(3.0), Oil(7))
    assert Problem(typed, "x").conserves
    with pytest.raises(InputError, match="do not fit Plain"):
        instantiate(Plain, {**NO_TERMS, "speed": 1})


def test_a_subclass_may_pass_terms_on_or_get_its_arguments_from_a_mixin():
    class Viscous(Burgers):
        def __init__(self, **options):
            super().__init__(viscosity=0.1, **options)

    @dataclass
    class Settings:
        speed: float = 1.0

    class Mixed(Plain, Settings):
        pass

    problem = Problem(instantiate(Viscous, {**NO_TERMS, "source": 1}), "x")
    assert (problem.viscosity, problem.has_source) == (0.1, True)
    problem = Problem(instantiate(Mixed, {**NO_TERMS, "speed": 2, "viscosity": 0.2}), "x")
    assert (problem.law.speed, problem.viscosity) == (2, 0.2)


def test_initial_data_may_be_a_function_of_floats():
    problem = Problem(ShallowWater(), lambda x: (2 if x < 0.5 else 1, math.sin(x)))
    assert problem.profile(tensor([[0.25]]))[:, 0].tolist() == [2, math.sin(0.25)]
    with pytest.raises(InputError, match="2 value"):
        Problem(ShallowWater(), lambda x: 1 + x)


@pytest.mark.parametrize("clash", [{"bounds": (0, 1)}, {"source": lambda self: "a textbook"}])
def test_a_method_of_a_law_that_means_something_else_is_refused(clash):
    with pytest.raises(InputError, match="rename it"):
        Problem(type("Clashing", (Plain,), clash)(), "x")


def test_the_states_include_what_a_source_makes_of_the_data():
    low, high = Problem(Burgers(source="-u"), "1+x").attained_states().aminmax()
    assert (low, high) == pytest.approx((math.exp(-1), 2), rel=2e-3)
    pulled = Problem(Euler(source=["0", "-2*rho", "-2*rho*u"]), ["1", "0", "1"])
    assert pulled.speeds[0] == pytest.approx((-2 - 1.4**0.5, 1.4**0.5), rel=1e-3)


def test_a_source_that_would_leave_the_physical_states_stops_at_them():
    assert Problem(ShallowWater(source=[-5, 0]), ["1", "0"]).attained_states()[0].min() >= 0
    with warnings.catch_warnings(action="error"):
        problem = Problem(wepinn.LWR(source=1), "0.2", t_end=5)
    assert problem.speeds[0] == pytest.approx((-1, 0.6))


def test_a_bed_is_a_formula_a_function_or_a_table_and_is_level_outside(tmp_path):
    (tmp_path / "bed.csv").write_text("elevation,x\n0,0\n2,1\n")
    for bed in ("2*x", lambda x: 2 * x, {"path": tmp_path / "bed.csv"}):
        heights = Problem(ShallowWater(bed=bed), ["3-2*x", "0"], boundary="wall").bed
        assert heights(torch.tensor([[0.25, 1.5]])).tolist() == [0.5, 2]


def test_water_on_dry_ground_stands_still():
    problem = Problem(ShallowWater(), ["1*(x<0.5)", "2"], boundary="outflow")
    assert problem.profile(tensor([[0.25, 0.75]])).tolist() == [[1, 0], [2, 0]]
    assert problem.law.primitive(tensor([0.0, 0.0])).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("law", "initial", "cause"),
    [
        (Euler(source="1"), ["1", "0", "1"], "each of the 3"),
        (Euler(viscosity=0.1), ["1", "0", "1"], "for scalar laws"),
        (Burgers(viscosity=-1), "x", "0 or more"),
        (Burgers(bed="x"), "x", "for shallow water"),
        (Burgers(source="log(u)"), "x-0.5", "source is not finite"),
        (Burgers(source="rho"), "x", "unknown name"),
        (ShallowWater(bed="log(x)"), ["1", "0"], "bed is not finite"),
        (Elliptic(), ["x", "0"], "not hyperbolic at v = .*not real"),
    ],
)
def test_terms_that_cannot_work_are_refused(law, initial, cause):
    with pytest.raises(InputError, match=cause):
        Problem(law, initial)


def test_constants_are_accepted_wherever_a_number_is():
    problem = problem_for(
        "domain.x=[0,2*pi]", "domain.t_end=pi/4", "pde=advection", "pde.speed=1/3"
    )
    assert (problem.domain.x, problem.domain.t_end) == ((0, 2 * math.pi), math.pi / 4)
    assert problem.law.speed == 1 / 3


def test_a_repr_is_the_call_that_builds_the_problem():
    text = (
        "Problem(ShallowWater(gravity=9.81, bed='x'), ['2-x', '0'], x=(0, 1), t_end=0.5, "
        "boundary=Sides(left={'q': 0.1}, right='wall'))"
    )
    assert repr(eval(text, {name: getattr(wepinn, name) for name in wepinn.__all__})) == text
    assert repr(wepinn.RandomFamily("bell", 3)) == "RandomFamily('bell', seed=3)"
    assert repr(wepinn.CustomLaw("u**3", viscosity=1)) == "CustomLaw(flux='u**3', viscosity=1)"
