"""The interpreter of saved formulas gives what Python gives, and reaches nothing that it was not handed."""

import ast
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.formula.interpreter import interpret, unsupported
from gibbsglm.formula.transforms import HELPERS

X = np.linspace(0.5, 3, 6)
NAMES = {
    **HELPERS,
    "np": np,
    "math": math,
    "gg": gg,
    "radii": [1.0, 2.0, 3.0],
    "label": "oak",
    "options": {"decimals": 1},
    "table": pd.DataFrame({"a": [1.0, 2.0]}, ["p", "p"]),
    "apply": lambda function, *args, **keywords: function(*args, **keywords),
}


def parsed(code):
    return ast.parse(code, mode="eval").body


def value(code):
    return interpret(parsed(code), NAMES, {"x": X})


@pytest.mark.parametrize(
    "code",
    [
        "-x + +x * 2 - x / 3 // 0.2 % 2 ** x",
        "(x > 1) & ~(x >= 2) | (x == 3)",
        "[1 < 2 <= 2, 1 < 0 < 1 / 0, 2 in radii, 2 not in radii, label is None, label is not None, not radii]",
        "[0 or 3, 2 and 0, 0 and 1 / 0, 1 if radii else 1 / 0]",
        "radii[:2] + radii[::-1] * 2",
        "np.c_[x, x][1:, -1]",
        "{'a': 1, ('b', 2): 5}['b', 2]",
        "np.round(x, **options)",
        "np.log(x, where=x > 1, out=np.zeros_like(x))",
        "max(radii, key=lambda r: -abs(r - 2))",
        "apply(lambda a, /, b=2, *c, d, e=x, **f: a + b + c[0] + d + e + f['g'], 1, 2, 3, d=4, g=5)",
        "apply(lambda x: apply(lambda y: x - y, 1), 5)",
        "table * 2 + table",
        "'%s tree' % label",
        "2**-1 + 10**30 // 10**29 + float('1.5') + math.sqrt(math.pi)",
        pytest.param("+".join(["x"] * 600), id="long sum"),
    ],
)
def test_it_agrees_with_python(code):
    assert unsupported(parsed(code), NAMES | {"x": X}) is None
    np.testing.assert_array_equal(value(code), eval(code, NAMES | {"x": X}))


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "2", "0.5", "-3", "radii[1]"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "//", "%", "<", ">=", "!="]), inner).map(
            lambda p: f"({' '.join(p)})"
        ),
        st.tuples(st.sampled_from(["-", "abs", "np.exp", "np.floor"]), inner).map(lambda p: f"{p[0]}({p[1]})"),
        st.tuples(inner, inner, inner).map(lambda p: f"np.where({', '.join(p)})"),
    ),
    max_leaves=8,
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(EXPRESSIONS)
def test_it_agrees_with_python_on_any_arithmetic(code):
    def outcome(evaluate):
        try:
            with np.errstate(all="ignore"):
                return evaluate(code)
        except (TypeError, ZeroDivisionError) as error:
            return type(error).__name__

    np.testing.assert_array_equal(outcome(value), outcome(lambda text: eval(text, NAMES | {"x": X})))


@pytest.mark.parametrize(
    "code",
    [
        "eval",
        "__import__('os')",
        "x.tofile",
        "np.save",
        "np.log.__class__",
        "gg.load",
        "[v for v in x]",
        "f'{x}'",
        "(v := 1)",
        "1 << 2",
        "Q('eval')",
        "max(['np'], key=Q)",
        "np.c_['np']",
        "np.c_[0:1e12]",
        "-1 in np.c_",
    ],
)
def test_it_reaches_nothing_else(code):
    with pytest.raises((gg.FormulaError, NameError)):
        value(code)


@pytest.mark.parametrize(
    "code", ["np.log(x, out=x)", "np.log(x, x)", "np.sqrt(x, out=(x,))", "np.clip(x, 0, 1, x)", "np.round(x, 0, x[:])"]
)
def test_no_function_writes_into_the_data(code):
    before = X.copy()
    value(code)
    np.testing.assert_array_equal(X, before)


@pytest.mark.parametrize(
    "code",
    [
        "9**9**9",
        "((9**99)**99)**99",
        "label * 10**10",
        "10**10 * radii",
        "'%999999999d' % 1",
        "np.arange(1e12)",
        "np.arange(0, 1, 1e-12)",
        "max([1e12], key=np.arange)",
        "np.linspace(0, 1, num=10**10)",
        "np.zeros_like(x, shape=(10**5, 10**5))",
        "np.array(x, 'U99999999')",
        "np.where(np.arange(1e6) > 0, label * 10**4, '')",
        "np.arange(1e5)[:, None] * np.arange(1e5)",
        "np.hypot(np.arange(1e5)[:, None], np.arange(1e5))",
        "np.arange(1e5)[None][np.zeros_like(np.arange(10**5))]",
        "max(np.arange(1e4), key=lambda a: max(np.arange(1e4), key=lambda b: max(np.arange(1e4))))",
        "apply(lambda a: " * 40 + "a" + ", [a, a])" * 39 + ", 1)",
        "poly(x, x, x, 900)",
        "s(x, k=10**5)",
        "bs(x, 10**6)",
        "cr(x, df=10**5)",
        "te(" + "np.c_[x, x, x, x], " * 14 + ")",
        "gg.PairSpline(1, k=10**5)",
    ],
    ids=lambda code: code[:40],
)
def test_huge_calculations_are_refused_before_they_start(code):
    with pytest.raises(gg.FormulaError, match="too large"):
        value(code)


def test_whole_numbers_do_not_grow_inside_arrays():
    with np.errstate(over="ignore"):
        assert value("np.power(9, 10**30)") == value("(np.array([9], dtype='O') ** 10**30)[0]") == np.inf


def test_a_lambda_pickles_and_stays_interpreted():
    function = pickle.loads(pickle.dumps(interpret(parsed("lambda d: 1 - d / r"), {"r": 2})))
    np.testing.assert_array_equal(function(X), 1 - X / 2)
    assert not hasattr(function, "__code__")
