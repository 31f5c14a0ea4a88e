"""A penalty as users write it: one kind for all sought sources, "auto", or a sum such as "h2 + 0.03*tv"."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from .choices import PENALTIES
from .errors import InputError, require_choice

AUTO = "auto"
PLUS = re.compile(r"(?<![\d.][eE])\+")  # a plus sign between terms, not that of an exponent


class Term(NamedTuple):
    """One source's kind of penalty, and the factor on it. A balance of None is yet to be chosen."""

    kind: str
    balance: float | None = None


def read_terms(penalty: str, sources: int | None = None) -> list[Term]:
    """Parse a penalty. If the number of sought sources is given, the result has a term for each."""
    if not isinstance(penalty, str) or not re.search(r"[+*]", penalty):
        require_choice(penalty, (*PENALTIES, AUTO), "penalty")
        return [Term(penalty)] * (1 if sources is None else sources)
    terms = [_read_term(text) for text in PLUS.split(penalty)]
    if sources is not None and len(terms) != sources:
        raise InputError(f"the penalty {penalty!r} needs one term for each of the {sources} sought source(s).")
    return terms


def _read_term(text: str) -> Term:
    factor, _, kind = (part.strip() for part in text.rpartition("*"))
    require_choice(kind, PENALTIES, "penalty in a sum")
    try:
        balance = float(factor) if "*" in text else 1.0
    except ValueError:
        balance = math.nan
    if not 0 < balance < math.inf:
        raise InputError(f"in the penalty's term {text.strip()!r}, the factor must be a positive number.")
    return Term(kind, balance)


def write_terms(terms: Sequence[Term]) -> str:
    """Write a penalty as a sum, with every digit, so that reading it gives the same terms."""
    return " + ".join(kind if balance == 1 else f"{balance!r}*{kind}".replace(".0*", "*") for kind, balance in terms)


def require_rule_if_auto(penalty: str, weight: object) -> None:
    if penalty == AUTO and not isinstance(weight, str):
        raise InputError(
            'a weight has a meaning for one penalty only, so penalty = "auto" cannot take a number. '
            "Name the penalty too, or leave the weight out."
        )
