"""Finding the comparisons in a UFL expression, and simplifying the expression on either side of one."""

from collections.abc import Callable

import firedrake as fd
import ufl
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import unique_post_traversal

from .numeric import NUMPY
from .values import coefficients

INEQUALITIES = (classes.LT, classes.LE, classes.GT, classes.GE)
LITERALS = (classes.ScalarValue, classes.Zero)


def inequalities(expression: Expr) -> list[Expr]:
    """Return all inequalities in the expression. One that stands inside another is listed before it."""
    return [node for node in unique_post_traversal(expression) if isinstance(node, INEQUALITIES)]


def lesser_and_greater(inequality: Expr) -> tuple[Expr, Expr]:
    """Return the two sides of an inequality, first the one that is lesser where it is true."""
    left, right = inequality.ufl_operands
    return (left, right) if isinstance(inequality, classes.LT | classes.LE) else (right, left)


def magnitude(expression: Expr) -> Expr:
    """The absolute value. UFL's own abs(abs(f)) turns the inner node into its own operand, which breaks it."""
    return expression if isinstance(expression, classes.Abs) else abs(expression)


def with_operands(node: Expr, *operands: Expr) -> Expr:
    """The same operation on other operands."""
    if all(new is old for new, old in zip(operands, node.ufl_operands)):
        return node
    return magnitude(operands[0]) if isinstance(node, classes.Abs) else node._ufl_expr_reconstruct_(*operands)


def rewritten(expression: Expr, rule: Callable[..., Expr]) -> Expr:
    """Apply `rule(node, *new_operands)` to each node, from the leaves upwards."""
    return map_expr_dag(rule, expression, compress=False)


def assuming(expression: Expr, inequality: Expr, truth: bool) -> Expr:
    """The expression where an inequality is known to be true or false, without the branches that this rules out.

    The same threshold may be written several times, as in a*(x < R) + b*(x >= R). All of these are decided together.
    """
    sides = _sides_by_value(inequality)

    def decide(node: Expr, *operands: Expr) -> Expr | bool:
        if isinstance(node, INEQUALITIES) and (own := _sides_by_value(node)) in (sides, sides[::-1]):
            return truth == (own == sides)
        return _simplified(node, *operands)

    return rewritten(expression, decide)


def without_ties(expression: Expr, never_equal: Callable[[Expr], bool]) -> Expr:
    """Decide each test `==` or `!=` in the expression whose sides, according to `never_equal`, are not equal."""

    def decide(node: Expr, *operands: Expr) -> Expr | bool:
        if isinstance(node, classes.EQ | classes.NE) and not inequalities(node) and never_equal(node):
            return isinstance(node, classes.NE)
        return _simplified(node, *operands)

    return rewritten(expression, decide)


def _sides_by_value(inequality: Expr) -> tuple[Expr, ...]:
    """Return the lesser and the greater side, with numbers in place of plain scalar Constants.

    UFL tells two Constants apart even if their values are equal.
    """
    numbers = {
        part: float(part) for part in coefficients(inequality) if type(part) is fd.Constant and not part.ufl_shape
    }
    return tuple(ufl.replace(side, numbers) for side in lesser_and_greater(inequality))


def _simplified(node: Expr, *operands: Expr) -> Expr | bool:
    """Rebuild a node, and simplify it where an operand is a decided condition, which is given as a bool."""
    decided = [operand for operand in operands if isinstance(operand, bool)]
    undecided = [operand for operand in operands if not isinstance(operand, bool)]
    if not decided:
        if isinstance(node, classes.BinaryCondition) and all(isinstance(operand, LITERALS) for operand in operands):
            return bool(NUMPY[type(node)](*map(float, operands)))
        return with_operands(node, *operands)
    if isinstance(node, classes.Conditional):
        return undecided[0] if decided[0] else undecided[1]
    if isinstance(node, classes.NotCondition):
        return not decided[0]
    settling = isinstance(node, classes.OrCondition)  # the truth value of one operand that decides the whole
    if settling in decided:
        return settling
    return undecided[0] if undecided else not settling
