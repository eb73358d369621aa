import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from wepinn.cli.overrides import as_overrides


def parsed(argument):
    return OverridesParser.create().parse_override(*as_overrides(argument))


@pytest.mark.parametrize("prefix", ["", "+", "++"])
@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("ic.formula=where(x<=0.5, 1, 0)", "where(x<=0.5, 1, 0)"),
        ("ic.formula=(x>0)&(x<1)", "(x>0)&(x<1)"),
        ("ic.formula=[1+0.5*exp(-50*x**2), 0]", ["1+0.5*exp(-50*x**2)", 0]),
        ("""ic.formula=["max(x,0)",min(x,1)]""", ["max(x,0)", "min(x,1)"]),
        ("ic.formula=sin(x", "sin(x"),
        ("pde.flux=u^2/2", "u^2/2"),
        ("pde.flux=[sin(u),cos(u)]", ["sin(u)", "cos(u)"]),
        ("pde.source=-0.5*u", "-0.5*u"),
        ("pde.source=[0,-abs(u)*u/h^(1/3)]", [0, "-abs(u)*u/h^(1/3)"]),
        ("pde.bed=max(0,0.2-0.05*(x-10)**2)", "max(0,0.2-0.05*(x-10)**2)"),
        ("domain.x=[0,2*pi]", [0, "2*pi"]),
        ("domain.y=[-sqrt(2),2^3]", ["-sqrt(2)", "2^3"]),
        ("domain.t_end=2*pi", "2*pi"),
        ("domain.t_end=1/(2*pi)", "1/(2*pi)"),
        ("bc.left=0.2+0.08*sin(2.5*t)", "0.2+0.08*sin(2.5*t)"),
        ("bc.right={h:0.33, q:min(t,1)}", {"h": 0.33, "q": "min(t,1)"}),
        ("bc.left.q=sin(t)", "sin(t)"),
    ],
)
def test_a_bare_formula_reaches_the_config_whole(prefix, argument, value):
    override = parsed(prefix + argument)
    assert override.get_key_element() == prefix + argument.partition("=")[0]
    assert override.value() == value


def test_bare_formulas_can_be_swept():
    override = parsed("pde.flux=u^2,max(u,0),u**3")
    jobs = [parsed(f"pde.flux={text}").value() for text in override.sweep_string_iterator()]
    assert jobs == ["u^2", "max(u,0)", "u**3"]


@pytest.mark.parametrize(
    "argument",
    [
        'ic.formula="sin(x)"',
        "pde.flux=u**2,u**3",
        "ic.formula=[1,x]",
        "seed=range(3)",
        "domain.t_end=range(1,3)",
        "bc.left={path:inflow.csv}",
        "~pde.flux",
        "ic.path=a(1).csv",
    ],
)
def test_other_arguments_are_left_as_typed(argument):
    assert as_overrides(argument) == [argument]
