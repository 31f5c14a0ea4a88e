import math

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_srcid import InputError
from firedrake_srcid.io.problemfile.to_firedrake import UFL
from firedrake_srcid.io.readers.expressions import ARGUMENTS, parse_expression

X, T = 0.3, 2.0


@pytest.mark.parametrize(
    "text, value",
    [
        ("0.5*(x**2 + t**2 < 5)", 0.5), ("2*x^2 + 1", 1.18), ("-x**2", -0.09), ("0 < x < 0.2", 0), ("1 < t <= 2", 1),
        ("(x > 0) & (t < 1)", 0), ("x > 1 or t > 1", 1), ("not x > 1", 1), ("3 if t > 1 else 4", 3), ("1/2", 0.5),
        ("max(x, t, 1)", 2), ("(t > 1) + (t > 1.5)", 2), ("100*sin(pi*t/40)", 100 * math.sin(math.pi / 20)),
        (" 1e-3 *\n t", 0.002), ("where(x, 1, 2)", 1),
    ],
)  # fmt: skip
def test_values(text, value):
    assert parse_expression(text).evaluate({"x": X, "t": T}) == pytest.approx(value)


def test_numpy_and_ufl_agree_on_every_function():
    texts = [f"{name}({', '.join(['x', 't', '-x'][:count])})" for name, count in ARGUMENTS.items()]
    texts += ["0 < x < t", "x > 1 or t != 2", "not x", "t^x", "-t % x"]
    space = fd.VectorFunctionSpace(fd.UnitIntervalMesh(1), "DG", 0, dim=len(texts))
    built = [parse_expression(text).build({"x": fd.Constant(X), "t": fd.Constant(T)}, UFL) for text in texts]
    expected = [float(parse_expression(text).evaluate({"x": X, "t": T})) for text in texts]
    assert fd.Function(space).interpolate(fd.as_vector(built)).dat.data_ro[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("__import__('os').system('true')", "only numbers"), ("x.real", "only numbers"),
        ("open(1)", "unknown function"),
        ("sinn(t)", "Did you mean 'sin'"), ("2x", "cannot read"), ("", "cannot read"),
        ("9**9**9**9", "not finite"), ("1/0", "not finite"), ("1,5", "comma"),
        ("sin(x, t)", "takes 1"),
        ("-" * 500 + "x", "nested too deeply"), ("(" * 500 + "x" + ")" * 500, "nested too deeply"),
        ("x+" * 9000 + "x", "characters"), ("x > 0 & t < 1", "parentheses"), ("x # + 1", "#"),
        ("'a'", "only numbers"),
    ],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text)


def combined(parts):
    operations = {
        "+": lambda a, b: a + b,
        "-": lambda a, b: a - b,
        "*": lambda a, b: a * b,
        "<": lambda a, b: float(a < b),
    }
    binary = st.tuples(st.sampled_from(sorted(operations)), parts, parts)
    return binary.map(lambda p: (f"({p[1][0]}) {p[0]} ({p[2][0]})", operations[p[0]](p[1][1], p[2][1]))) | parts.map(
        lambda p: (f"abs({p[0]})", abs(p[1]))
    )


@given(
    st.recursive(
        st.floats(-9, 9, allow_subnormal=False).map(lambda n: (repr(n), n)) | st.sampled_from([("x", X), ("t", T)]),
        combined,
        max_leaves=12,
    )
)
def test_random_expressions_have_their_value(case):
    assert parse_expression(case[0]).evaluate({"x": X, "t": T}) == case[1]


@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"xt1.e()+-*/^<=,%& j", "sin", "max", "if", "else"]), max_size=12).map("".join)
)
def test_any_text_gives_a_value_or_a_clear_error(text):
    try:
        value = (parsed := parse_expression(text)).evaluate(dict.fromkeys(parsed.variables, X))
    except InputError as error:
        assert "expression" in str(error)
    else:
        assert isinstance(value, np.ndarray) and value.shape == ()
