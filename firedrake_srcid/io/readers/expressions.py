"""Parses expressions in x, y, z, t, u and other names into a tree of allowed operations.

The text is never executed. The tree is evaluated with NumPy, or rebuilt with the operations of another library such
as UFL.
"""

import ast
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...common import limits
from ...common.errors import InputError, suggestion

Built = TypeVar("Built")
VARIABLES = ("x", "y", "z", "t", "u")
CONSTANTS = {"pi": math.pi, "e": math.e}
LAMBDA = "lambda_ǀ"  # stands for the name `lambda` while Python parses, which would take it for its keyword
OPERATORS = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow", ast.Mod: "mod",
    ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne",
    ast.And: "and", ast.BitAnd: "and", ast.Or: "or", ast.BitOr: "or", ast.USub: "neg", ast.Not: "not",
}  # fmt: skip
ONE_ARGUMENT = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs")
ARGUMENTS = dict.fromkeys((*ONE_ARGUMENT, "sign", "erf"), 1) | {"atan2": 2, "min": 2, "max": 2, "where": 3}
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
ARITHMETIC: dict[str, Callable] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv,
    "pow": operator.pow, "neg": operator.neg, "abs": operator.abs,
}  # fmt: skip


def _as_number(test: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    return lambda *operands: 1.0 * test(*operands)


def _interpolated(at: np.ndarray, *rows: np.ndarray) -> np.ndarray:
    return np.interp(at, rows[::2], rows[1::2])


NUMPY: dict[str, Callable] = {
    **{name: getattr(np, name.replace("a", "arc", 1) if name[0] == "a" else name, abs) for name in ONE_ARGUMENT},
    **{name: _as_number(getattr(operator, name)) for name in COMPARISONS},
    **ARITHMETIC,
    "and": _as_number(np.logical_and), "or": _as_number(np.logical_or), "not": _as_number(np.logical_not),
    "sign": np.sign, "erf": np.vectorize(math.erf, otypes=[float]), "atan2": np.arctan2,
    "table": _interpolated,
    "mod": np.mod, "min": np.minimum, "max": np.maximum, "where": np.where, "number": np.float64,
}  # fmt: skip


@dataclass(frozen=True)
class Expression:
    """A number, a variable, or an operation on other expressions."""

    operation: str
    operands: tuple["Expression", ...] = ()
    number: float = 0.0
    name: str = ""

    @cached_property
    def variables(self) -> set[str]:
        return {self.name} if self.name else set().union(*(operand.variables for operand in self.operands))

    @cached_property
    def size(self) -> int:
        return 1 + sum(operand.size for operand in self.operands)

    @cached_property
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    def build(self, variables: Mapping[str, Built], operations: Mapping[str, Callable[..., Built]]) -> Built:
        """The expression made from another library's operations."""
        if self.operation == "number":
            return operations["number"](self.number)
        if self.name:
            return variables[self.name]
        return operations[self.operation](*(operand.build(variables, operations) for operand in self.operands))

    def evaluate(self, variables: Mapping[str, ArrayLike]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.build({k: np.asarray(v, float) for k, v in variables.items()}, NUMPY), float)

    def substituted(self, meanings: Mapping[str, "Expression"]) -> "Expression":
        """This expression with each variable replaced by its meaning, and constant parts evaluated."""
        made = self.build(meanings, {**{name: partial(combine, name) for name in NUMPY}, "number": constant})
        if made.size > limits.EXPRESSION_LENGTH or made.depth > 2 * limits.EXPRESSION_DEPTH:
            raise InputError("with the formulas that it uses written out, the expression is too long.")
        return made


def variable(name: str) -> Expression:
    return Expression("variable", name=name)


def table(rows: Sequence[Sequence[Expression]]) -> Expression:
    """The expression that interpolates in a table of values against the temperature."""
    return Expression("table", (variable("u"), *(entry for row in rows for entry in row)))


def require_usable_name(name: str) -> None:
    """Refuse a name that a parameter or a series cannot have."""
    if name in (*VARIABLES, *CONSTANTS):
        raise InputError(f"{name!r} has a meaning of its own in expressions. Choose another name.")
    if not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
        raise InputError("an expression could not hold this name. Use letters, digits and _, and begin with a letter.")
    if (plain := unicodedata.normalize("NFKC", name)) != name:
        raise InputError(f"expressions read this name as {plain!r}. Write it so.")


def parse_expression(text: str) -> Expression:
    """Parse an expression. Any name that is not a constant is taken as a variable."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; the limit is {limits.EXPRESSION_LENGTH:,}.")
    too_deep = InputError(f"the expression is nested too deeply; the limit is {limits.EXPRESSION_DEPTH} levels.")
    if "#" in text:
        raise InputError(f"cannot read the expression {text[:80]!r}: '#' has no meaning in it.")
    # Replacing ^ before parsing gives it the precedence of a power.
    source = " ".join(text.replace("^", "**").replace("−", "-").split())
    source = re.sub(r"\blambda\b", LAMBDA, source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _convert(ast.parse(source, mode="eval").body, limits.EXPRESSION_DEPTH)
    except (RecursionError, MemoryError):
        raise too_deep from None
    except InputError as error:
        raise InputError(f"in the expression {text[:80]!r}: {error}") from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise too_deep from None
        raise InputError(f"cannot read the expression {text[:80]!r}: {getattr(error, 'msg', error)}.") from None


def constant(number: float) -> Expression:
    if not abs(number) < 1.7e308:
        raise InputError("a number is not finite.")
    return Expression("number", number=float(number))


def combine(operation: str, *operands: Expression) -> Expression:
    combined = Expression(operation, operands)
    if any(operand.operation != "number" for operand in operands):
        return combined
    return constant(float(combined.evaluate({})))


def _convert(node: ast.AST, depth: int) -> Expression:
    if depth == 0:
        raise RecursionError

    def parts(*nodes: ast.AST) -> list[Expression]:
        return [_convert(part, depth - 1) for part in nodes]

    def chain(operation: str, operands: list[Expression]) -> Expression:
        if len(operands) > depth:
            raise RecursionError
        return reduce(lambda left, right: combine(operation, left, right), operands)

    match node:
        case ast.Constant(value=int() | float() as value):
            return constant(value)
        case ast.Name(id=name) if name in CONSTANTS:
            return constant(CONSTANTS[name])
        case ast.Name(id=name):
            return variable("lambda" if name == LAMBDA else name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return parts(operand)[0]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in OPERATORS:
            return combine(OPERATORS[type(sign)], *parts(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in OPERATORS:
            if isinstance(sign, ast.BitAnd | ast.BitOr) and not all(map(_is_test, (left, right))):
                raise InputError("& and | join comparisons in parentheses, as in (x > 0) & (y < 1).")
            return combine(OPERATORS[type(sign)], *parts(left, right))
        case ast.BoolOp(op=word, values=values):
            return chain(OPERATORS[type(word)], parts(*values))
        case ast.Compare(left=left, ops=signs, comparators=rest) if all(type(s) in OPERATORS for s in signs):
            sides = parts(left, *rest)
            return chain("and", [combine(OPERATORS[type(s)], a, b) for s, a, b in zip(signs, sides, sides[1:])])
        case ast.IfExp(test=test, body=body, orelse=otherwise):
            return combine("where", *parts(test, body, otherwise))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            name = {"ln": "log", "arctan": "atan", "arcsin": "asin", "arccos": "acos"}.get(name, name)
            if name not in ARGUMENTS:
                raise InputError(f"unknown function {name!r}. {suggestion(name, ARGUMENTS)}")
            if name in ("min", "max") and len(arguments) > 2:
                return chain(name, parts(*arguments))
            if len(arguments) != ARGUMENTS[name]:
                raise InputError(f"{name} takes {ARGUMENTS[name]} argument(s), not {len(arguments)}.")
            return combine(name, *parts(*arguments))
        case ast.Tuple():
            raise InputError("a comma is not allowed here; write decimals with a point.")
    raise InputError("only numbers, names, + - * / % **, comparisons and the listed functions are allowed.")


def _is_test(node: ast.AST) -> bool:
    joined = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    return joined or isinstance(node, ast.Compare | ast.BoolOp)
