"""Formulas in case files, such as `1 + exp(-40*(x - 0.5)^2)`.

Python only parses the text and never executes it. The syntax nodes listed here are translated,
each to an operation on float64 arrays, and all others refused. Conditions have the values 0 and 1.
"""

import ast
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from resesop.errors import InputError, suggest
from resesop.inputs.intervals import Interval, enclose
from resesop.inputs.operations import (
    Array,
    Term,
    all_of,
    any_of,
    compare,
    erf,
    evaluate,
    greatest,
    least,
    negation,
    variables_in,
    where,
)
from resesop.inputs.products import factors, linear_part, parts_in, separate

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 200  # levels of the syntax tree
_MAX_INTEGER_BITS = 1023  # a longer integer may overflow float64
_MAX_QUOTED = 120  # characters of an expression that a message quotes
_MAX_QUOTED_AT_ERROR = 20  # characters that it quotes from the place of a syntax error

_CONSTANTS = {"pi": np.pi, "e": np.e}
# Trigonometric and hyperbolic functions, whose inverses are allowed too.
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_OTHER_UNARY = ("exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil")
# Each function with its number of arguments; None stands for two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _TRIGONOMETRIC + _OTHER_UNARY},
    **{a + name: (getattr(np, "arc" + name), 1) for name in _TRIGONOMETRIC for a in ("a", "arc")},
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2)),
    **dict.fromkeys(("min", "minimum"), (least, None)),
    **dict.fromkeys(("max", "maximum"), (greatest, None)),
    "ln": (np.log, 1),
    "erf": (erf, 1),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "hypot": (np.hypot, 2),
    "clip": (np.clip, 3),
    "where": (where, 3),
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.And: all_of,
    ast.Or: any_of,
    ast.Not: negation,
}
_RELATIONS: dict[type[ast.AST], np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_DISCONTINUOUS = {where, negation, np.sign, np.floor, np.ceil, np.mod, np.arctan2}

# Replacing ^, & and | in the text gives them the precedence that a reader expects:
# Python would take x > 0 & y > 0 as x > (0 & y) > 0.
_REPLACEMENTS = {
    r"\^": "**",
    r"&&?": " and ",
    r"\|\|?": " or ",
    r"(?<=[\d.])[dD](?=[-+]?\d)": "e",
    r"[−–]": "-",
    r"[×·]": "*",
    "π": "pi",
    r"\s+": " ",
}
_SYNTAX_ADVICE = "Check the brackets, and write every product with *, as in 2*x."


@dataclass(frozen=True)
class Expression:
    """A checked formula. Call it with one array per variable."""

    text: str
    variables: frozenset[str]
    """The variables that it uses."""
    continuous: bool
    """False if its value can jump. Kinks, as in abs, min and max, do not count."""
    _term: Term = field(repr=False, compare=False)

    def __call__(self, **arrays: ArrayLike) -> Array:
        """Return the finite values at the given points, in the arguments' common shape."""
        if absent := sorted(self.variables - arrays.keys()):
            raise _expression_error(
                self.text, f"uses {absent[0]}, which has no value here. Remove it."
            )
        points = {name: np.asarray(array, dtype=np.float64) for name, array in arrays.items()}
        values = np.empty(np.broadcast_shapes(*(array.shape for array in points.values())))
        with np.errstate(all="ignore"):
            values[...] = evaluate(self._term, points)
        if not np.isfinite(values).all():
            first = np.argmin(np.isfinite(values))
            point = ", ".join(
                f"{name} = {np.broadcast_to(array, values.shape).flat[first]:.10g}"
                for name, array in points.items()
            )
            raise _expression_error(
                self.text,
                f"is {values.flat[first]} at {point}. "
                "Make it finite there, for example with where(condition, value, otherwise).",
            )
        return values

    @property
    def factors(self) -> frozenset[str]:
        """The variables by which the whole formula is multiplied."""
        return factors(self._term)

    def bounds(self, **ranges: Interval) -> Interval:
        """Return bounds, perhaps infinite, on its values while each variable is in its range."""
        with np.errstate(all="ignore"):
            return enclose(self._term, ranges)

    def products(self, variable: str) -> list[tuple["Expression", "Expression"]]:
        """Return pairs whose products sum to it. The second of each uses only this variable.

        The first uses only the others, where the formula can be taken apart in that way.
        """
        return [(self._part(a), self._part(b)) for a, b in separate(self._term, variable)]

    def parts_in(self, variable: str) -> list["Expression"]:
        """Return its largest parts that use this variable and no other."""
        return [self._part(term) for term in parts_in(self._term, variable)]

    def linear_part(self, unknowns: Collection[str], unknown: str | None) -> "Expression":
        """Return the factor of an unknown, or for None the part that depends on none of them."""
        term = linear_part(self._term, frozenset(unknowns), unknown)
        if term is None:
            raise _expression_error(
                self.text,
                f"is not linear in {', '.join(sorted(self.variables & set(unknowns)))}. Write an "
                "unknown only as a factor, as in 1 + q*exp(-x^2), or use it in your own model.",
            )
        return self._part(term)

    def _part(self, term: Term) -> "Expression":
        return Expression(self.text, variables_in(term), self.continuous, term)


def is_free_name(name: str) -> bool:
    """Return whether the name can stand for a variable, since no constant or function has it."""
    return name not in _CONSTANTS and name not in _FUNCTIONS


def parse_expression(text: str | float, variables: Sequence[str] = ("x", "y", "z")) -> Expression:
    """Check a formula in `variables`, or a plain number."""
    text = str(text).strip()
    translator = _Translator(text, variables)
    term = translator.translate(_syntax_tree(text), depth=1)
    return Expression(text, variables_in(term), translator.continuous, term)


def _expression_error(text: str, reason: str) -> InputError:
    return InputError(f"The expression '{_excerpt(text)}' {reason}")


def _excerpt(text: str) -> str:
    return text if len(text) <= _MAX_QUOTED else text[: _MAX_QUOTED - len("...")] + "..."


def _depth_error(text: str) -> InputError:
    return _expression_error(
        text,
        f"is more than {MAX_DEPTH} operations deep. Simplify it, or group a long sum in brackets.",
    )


def _syntax_tree(text: str) -> ast.expr:
    if not text:
        raise InputError("An expression is empty. Write a number or a formula, such as 1 + x.")
    if len(text) > MAX_LENGTH:
        raise _expression_error(text, f"is longer than {MAX_LENGTH} characters. Shorten it.")
    source = text
    for pattern, replacement in _REPLACEMENTS.items():
        source = re.sub(pattern, replacement, source)
    if forbidden := re.search(r"[^\w .,()+\-*/%<>=!]", source):
        raise _expression_error(
            text,
            f"contains {forbidden[0]!r}. Use only numbers, names, operators and round brackets.",
        )
    try:
        with warnings.catch_warnings(action="error"):
            return ast.parse(source.strip(), mode="eval").body
    except (MemoryError, RecursionError):
        raise _depth_error(text) from None
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise _depth_error(text) from None
        near = source.strip()[max((error.offset or 0) - 1, 0) :][:_MAX_QUOTED_AT_ERROR]
        place = f"at '{near}'" if error.offset and near else "at its end"
        raise _expression_error(text, f"cannot be read {place}. {_SYNTAX_ADVICE}") from None


@dataclass
class _Translator:
    """Turns allowed syntax into terms, and refuses any other syntax."""

    text: str
    variables: Sequence[str]
    continuous: bool = True

    def translate(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise _depth_error(self.text)
        if isinstance(node, ast.Name):
            return self._name(node.id)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            number = node.value
            too_large = isinstance(number, int) and number.bit_length() > _MAX_INTEGER_BITS
            return self._finite(np.inf if too_large else number, "a number in it")
        function, children = self._operation(node)
        operands = [self.translate(child, depth + 1) for child in children]
        if all(isinstance(operand, float) for operand in operands):
            with np.errstate(all="ignore"):
                return self._finite(function(*operands), "a constant part of it")
        if function in _DISCONTINUOUS or isinstance(node, ast.Compare):
            self.continuous = False
        return function, operands

    def _finite(self, value: Any, what: str) -> float:
        if not np.isfinite(float(value)):
            raise _expression_error(
                self.text,
                f"is not finite: {what} is {float(value)}. "
                "Keep numbers below 1e308 and inside the domain of each function.",
            )
        return float(value)

    def _name(self, name: str) -> Term:
        if name in self.variables:
            return name
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name in _FUNCTIONS:
            raise _expression_error(self.text, f"has {name} without arguments. Write {name}(...).")
        hint = suggest(name.lower(), [*self.variables, *_CONSTANTS])
        raise _expression_error(self.text, f"has the unknown name '{name}'. {hint}")

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        advice = "Use numbers, variables, + - * / ^, comparisons and functions such as sin(x)."
        match node:
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [operand]
            case ast.Compare(left, ops, others) if all(type(op) in _RELATIONS for op in ops):
                return partial(compare, [_RELATIONS[type(op)] for op in ops]), [left, *others]
            case ast.BoolOp(op, conditions):
                if all(map(_is_condition, conditions)):
                    return _OPERATORS[type(op)], conditions
                advice = "Join only comparisons with and, or, & and |, as in 1 + 5*(x > 0 & y > 0)."
            case ast.Call(ast.Name(name), arguments, []):
                return self._function(name, len(arguments)), arguments
            case ast.Call(ast.Attribute(_, name)) | ast.Attribute(_, name):
                if name in _FUNCTIONS or name in _CONSTANTS:
                    advice = f"Write {name} without a prefix."
            case ast.Call(_, _, []):
                advice = _SYNTAX_ADVICE
            case ast.IfExp():
                advice = "Write where(condition, value, otherwise)."
            case ast.Tuple():
                advice = "Write numbers with a decimal point, as in 0.5."
        raise _expression_error(self.text, f"has a form that is not allowed. {advice}")

    def _function(self, name: str, given: int) -> Callable[..., Any]:
        if name in self.variables or name in _CONSTANTS:
            raise _expression_error(self.text, f"uses {name} as a function. Write {name}*(...).")
        if name not in _FUNCTIONS:
            hint = suggest(name.lower(), _FUNCTIONS)
            raise _expression_error(self.text, f"has the unknown function '{name}'. {hint}")
        function, wanted = _FUNCTIONS[name]
        if given != (wanted or max(given, 2)):
            raise _expression_error(
                self.text,
                f"gives {name} {given} argument(s), but it takes {wanted or '2 or more'}. "
                "Commas separate arguments; numbers have a decimal point.",
            )
        return function


def _is_condition(node: ast.expr) -> bool:
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return negation or isinstance(node, ast.Compare | ast.BoolOp)
