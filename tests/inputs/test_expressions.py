import math
import operator
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resesop.errors import InputError
from resesop.inputs.expressions import MAX_DEPTH, MAX_LENGTH, parse_expression

X = np.array([-1.0, 0.5, 2.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (3, 3),
        (-2.5e-3, -0.0025),
        ("1 + 2*x^2", [3, 1.5, 9]),
        ("-x^2", [-1, -0.25, -4]),
        ("2^3^2", 512),
        ("2**-1 + 1/2", 1),
        (" 1.0D-3 *\n x", X / 1000),
        ("2×x − π", 2 * X - math.pi),
        ("ln(e) + log10(100) + atan2(1, 1) + arccos(1)", 3 + math.pi / 4),
        ("erf(x)", [math.erf(x) for x in X]),
        ("max(x, 0, y - 2) + min(x, 0)", [0, 1, 2]),
        ("0 < x < 1", [0, 1, 0]),
        ("(x > 0) + (x > 1) - (x == -1)", [-1, 1, 2]),
        ("x > 0 & x < 1", [0, 1, 0]),
        ("(x < 0) | (x > 1) && y > 5", [1, 0, 0]),
        ("not x > 0 or x >= 2", [1, 0, 1]),
        ("where(x > 0, log(x), 7)", [7, math.log(0.5), math.log(2)]),
        ("x > 0 and log(x) < 0", [0, 1, 0]),
    ],
)
def test_values(text, expected):
    assert parse_expression(text)(x=X, y=3) == pytest.approx(np.broadcast_to(expected, 3))


@pytest.mark.parametrize("text", ["1", "x", "x > y"])
def test_the_result_is_a_new_array_of_the_common_shape(text):
    x = np.ones((2, 1))
    values = parse_expression(text)(x=x, y=np.arange(3))
    assert (values.shape, values.dtype) == ((2, 3), np.float64)
    assert not np.shares_memory(values, x)


def test_variables():
    expression = parse_expression("t*x + pi", ("x", "y", "t"))
    assert (expression.text, expression.variables) == ("t*x + pi", {"t", "x"})
    with pytest.raises(InputError, match="uses t"):
        expression(x=X)


def test_smoothness():
    for text in ("exp(x)", "abs(x)", "max(x, 0)", "floor(2.5)*x"):
        assert parse_expression(text).continuous
    for text in ("1 + (x > 0)", "where(x, 1, 2)", "sign(x)", "floor(x)", "x % 1"):
        assert not parse_expression(text).continuous


def test_an_expression_can_be_pickled():
    copy = pickle.loads(pickle.dumps(parse_expression("where(0 < x < 1, 1, 2)")))
    assert copy(x=X).tolist() == [2, 1, 2]


@pytest.mark.parametrize("text", ["log(x)", "1/(x + 1)", "x^0.5", "where(sqrt(x) > 1, 1, 2)"])
def test_an_undefined_value_names_the_point(text):
    with pytest.raises(InputError, match="at x = -1, y = 3") as error:
        parse_expression(text)(x=X[::-1], y=3)
    assert text in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "not finite"),
        ("9" * 400, "not finite"),
        (math.inf, "unknown name 'inf'"),
        ("", "empty"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("X + 1", "Did you mean 'x'"),
        ("np.sin(x)", "without a prefix"),
        ("2x", r"2\*x"),
        ("x(1 - x)", r"x\*\("),
        ("sin", "without arguments"),
        ("0,5*x", "decimal point"),
        ("exp(0,5)", "takes 1"),
        ("max(x)", "2 or more"),
        ("1 if x else 2", "where"),
        ("1 + 5*(x > 0) & (y > 0)", "only comparisons"),
        ("x # half\n + 1", "contains '#'"),
        ("__import__('os')", "contains"),
        ("x.__class__", "not allowed"),
        ("sin(x, out=x)", "not allowed"),
        ("eval(x)", "unknown function"),
        ("1j", "not allowed"),
        (True, "not allowed"),
        ("x" + " " * MAX_LENGTH + "+ 1", "longer than"),
        ("x" + "+x" * MAX_DEPTH, "deep"),
        ("-" * 9000 + "x", "deep"),
        ("(" * 4000 + "x" + ")" * 4000, "deep"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_invalid_expressions_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_expression(text)


def test_the_deepest_expression_can_be_evaluated():
    assert parse_expression("x" + "+x" * (MAX_DEPTH - 1))(x=1) == MAX_DEPTH


FORMS = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "{}*{}": operator.mul,
    "max({}, {})": max,
    "({} <= {})": lambda a, b: float(a <= b),
    "where({} > 1, {}, 2)": lambda a, b: b if a > 1 else 2.0,
    "(-({})^2 + {})": lambda a, b: -(a**2) + b,
}
# Pairs of a formula and its value at x = 0.5, y = -2.
FORMULAS = st.recursive(
    st.sampled_from([("x", 0.5), ("y", -2.0), ("3", 3.0), ("2.5e-1", 0.25)]),
    lambda parts: st.builds(
        lambda form, a, b: (form.format(a[0], b[0]), FORMS[form](a[1], b[1])),
        *(st.sampled_from(list(FORMS)), parts, parts),
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_random_formulas_agree_with_scalar_arithmetic(formula):
    text, value = formula
    assert parse_expression(text)(x=0.5, y=-2) == pytest.approx(value)


TOKENS = [*"xy019.e+-*/^%()<>=&|, ", "not ", "sin(", "where(", "max(", " if ", "None", "\0", "é"]


@given(st.lists(st.sampled_from(TOKENS), max_size=8).map("".join))
def test_any_text_is_refused_or_finite(text):
    try:
        values = parse_expression(text)(x=X, y=0)
    except InputError:
        return
    assert np.isfinite(values).all()
