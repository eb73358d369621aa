import math

import pytest
import torch
from helpers import tensor
from hypothesis import given, settings
from hypothesis import strategies as st

from wepinn import InputError
from wepinn.data.formula import Formula, constant


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-sin(pi*x)", [-math.sqrt(0.5), -math.sqrt(0.5)]),
        ("where(x < 0.5, 1, -2)", [1, -2]),
        ("(x > 0.5) - (x < 0.5)", [-1, 1]),
        ("0 < x < 0.5", [1, 0]),
        ("(x > 0) & (x > 0.5) | (x < 0)", [0, 1]),
        ("not x > 0.5 and x > 0", [1, 0]),
        ("-2**2 + max(x, 0.5) % 0.4", [-3.9, -3.65]),
        ("0.2+0.5*(x>0.2 & x<0.5)", [0.7, 0.2]),
        ("x<0.1 | x>0.5 & x<0.8", [0, 1]),
        ("x>0.5 || x>0 && x<0.1", [0, 1]),
        ("where(x>0.2&x<0.5, 3, 4)", [3, 4]),
        ("~(x>0.5)*2 + !(x<0.5)", [2, 1]),
        ("x ~= 0.25", [0, 1]),
        ("x != 0.25", [0, 1]),
        ("2.*x.^2 + 1./x", [4.125, 1.125 + 4 / 3]),
        ("np.arctan2(x, x) / np.pi + mod(-x, 1)", [1, 0.5]),
        (3, [3, 3]),
        ("1 + 2*x^2", [1.125, 2.125]),
        ("-2^2 + 2^3^2 + 2^-1", [508.5, 508.5]),
    ],
)
def test_values(text, expected):
    assert Formula(text, ["x"])(tensor([0.25, 0.75])).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not plain arithmetic"),
        ("x.real", "not plain arithmetic"),
        ("[x for x in (1, 2)]", "not plain arithmetic"),
        ("(lambda: 1)()", "not plain arithmetic"),
        ("'a' * 9", "not plain arithmetic"),
        ("1j", "not plain arithmetic"),
        ("sin(x, x)", "takes 1"),
        ("y", "unknown name 'y'"),
        ("x^^2", "malformed"),
        ("(x>0.2)^(x>0.5)", "exclusive or"),
        ("x>0.2 * x<0.5", "parentheses"),
        ("1 # the mean\n+ sin(x)", "comments"),
        ("sin(x", "malformed"),
        ("", "malformed"),
        ("-" * 500 + "x", "nests"),
        ("(" * 500 + "x" + ")" * 500, "malformed"),
        ("x+" * 3000 + "x", "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Formula(text, ["x"])


def test_a_tower_of_powers_overflows_instead_of_running_on():
    assert Formula("9**9**9**9", ["x"])(tensor([0.0])).isinf().all()


def combine(parts):
    def binary(a, b, sign):
        value = {"+": a[1] + b[1], "-": a[1] - b[1], "*": a[1] * b[1], "<": float(a[1] < b[1])}[
            sign
        ]
        return f"({a[0]}{sign}{b[0]})", value

    absolute = parts.map(lambda a: (f"abs({a[0]})", abs(a[1])))
    return st.builds(binary, parts, parts, st.sampled_from("+-*<")) | absolute


@given(st.recursive(st.just(("x", 0.375)) | st.integers(0, 9).map(lambda n: (str(n), n)), combine))
def test_random_arithmetic_has_its_value(expression):
    text, value = expression
    assert Formula(text, ["x"])(tensor([0.375])).item() == pytest.approx(value)


TOKENS = [
    *"x()+-*/,<=.&~[]'1 \n\0e",
    "**",
    "sin(",
    "where(",
    "min(x,",
    " if ",
    " not ",
    "1e999",
    "True",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_is_evaluated_or_refused(text):
    try:
        formula = Formula(text, ["x"])
    except InputError:
        return
    result = formula(tensor([0.0, 1.0]))
    assert (result.shape, result.dtype) == ((2,), torch.float64)


@pytest.mark.parametrize(("value", "number"), [(3, 3), ("2*pi", math.tau), ("-10^3", -1000)])
def test_a_constant_is_a_number_or_arithmetic(value, number):
    assert constant("domain.x", value) == number


@pytest.mark.parametrize("value", ["2*x", "1/0", "", None, True, [1], math.nan])
def test_a_bad_constant_names_its_setting(value):
    with pytest.raises(InputError, match=r"^domain\.x must be"):
        constant("domain.x", value)
