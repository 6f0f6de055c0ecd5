"""A user's arithmetic in r. It is parsed into a tree of known operations, and never executed."""

import ast
import importlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.schema import limits
from hmc_cli.schema.fields import did_you_mean

Tree = float | str | tuple[Any, ...]  # A number, a name, or an operation followed by its operands.


def _product(a: Floats, b: Floats) -> Floats:
    """Zero times anything is zero, so that a `step` can switch off a part where that has no value."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _special(name: str) -> Callable[..., Any]:
    """SciPy is slow to load, so only a formula that needs it does so."""
    return lambda x: getattr(importlib.import_module("scipy.special"), name)(x)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": np.log,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "step": lambda x: np.heaviside(x, 1.0),
    "min": lambda *each: reduce(np.minimum, each),
    "max": lambda *each: reduce(np.maximum, each),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": _product,
    "/": np.divide,
    "^": np.power,
}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_TOKEN = re.compile(
    r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)|([^\W\d]\w*)|(\*\*|[-+*/^(),])|(\S)"
)
_TYPOGRAPHY = str.maketrans("−–×·⋅÷", "--***/")
_TOO_DEEP = f"nested deeper than the limit of {limits.FORMULA_DEPTH} operations"
_SEARCHED = 4000  # Points between which a change of sign is looked for.


def plain_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()


@lru_cache(maxsize=1024)
def parse(text: str) -> Tree:
    """Raises ValueError with a sentence for the user."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise ValueError(f"over the limit of {limits.FORMULA_CHARACTERS:,} characters; use a table")
    words = list(_python_words(text))
    if np.cumsum([(word == "(") - (word == ")") for word in words]).max(initial=0) > limits.FORMULA_DEPTH:
        raise ValueError(_TOO_DEEP)
    if words.count("(") != words.count(")"):
        raise ValueError(f"has {words.count('(')} opening and {words.count(')')} closing parentheses")
    try:
        return _tree(ast.parse(" ".join(words), mode="eval").body, 0)
    except SyntaxError:
        raise ValueError(
            'is not complete arithmetic; write every operator, as in "4*eps*(sigma/r)^12"'
        ) from None
    except (RecursionError, MemoryError):
        raise ValueError(_TOO_DEEP) from None


def _python_words(text: str) -> Iterator[str]:
    """Every name gains an underscore, so that none is a word of Python's, as `lambda` is."""
    raised = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^(\g<0>)", text)
    after_number = False
    for number, name, sign, other in _TOKEN.findall(plain_name(raised).translate(_TYPOGRAPHY)):
        if other:
            hint = "; give only the right-hand side" if other == "=" else ""
            raise ValueError(
                f'"{other}" is not arithmetic, which has numbers, names, + - * / ^ and ( ){hint}'
            )
        if after_number and (name or sign == "("):
            raise ValueError(f'needs a * before "{name or sign}"; a number with a unit must be a parameter')
        value = float(number.lower().replace("d", "e") or 0)
        if not math.isfinite(value):
            raise ValueError(f"the number {number[:20]} is not finite")
        after_number = bool(number)
        yield repr(value) if number else f"_{name}" if name else sign.replace("^", "**")


def _tree(node: ast.expr, depth: int) -> Tree:
    if depth > limits.FORMULA_DEPTH:
        raise ValueError(_TOO_DEEP)
    match node:
        case ast.Constant(value=float(value)):
            return value
        case ast.Name(id=name):
            return name[1:]
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return "*", -1.0 if isinstance(sign, ast.USub) else 1.0, _tree(operand, depth + 1)
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _SIGNS:
            return _SIGNS[type(sign)], _tree(left, depth + 1), _tree(right, depth + 1)
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            return _function(name[1:], len(operands)), *(_tree(each, depth + 1) for each in operands)
    raise ValueError("holds something other than arithmetic; look for a missing * or a stray comma")


def _function(typed: str, operands: int) -> str:
    name = typed.lower()
    if name not in FUNCTIONS and name != "pow":
        hint = did_you_mean(name, FUNCTIONS) or f"; a product needs a *, and there are {', '.join(FUNCTIONS)}"
        raise ValueError(f'"{typed[:40]}" is not a known function{hint}')
    if name in ("min", "max"):
        if operands < 2:
            raise ValueError(f"{name} takes two or more values")
    elif operands != (2 if name == "pow" else 1):
        raise ValueError(f"{name} takes {'two values' if name == 'pow' else 'one value'}")
    return "^" if name == "pow" else name


def names_in(tree: Tree) -> list[str]:
    if isinstance(tree, tuple):
        return list(dict.fromkeys(name for operand in tree[1:] for name in names_in(operand)))
    return [tree] if isinstance(tree, str) else []


def meanings(tree: Tree, parameters: list[str]) -> dict[str, str | None]:
    """For each name in it: the parameter, `r` or `pi` that it stands for, or None.

    Letter case may differ only where that leaves no doubt, so that `A` and `a` can be two parameters.
    """
    names, known = names_in(tree), [*parameters, "r", "pi"]

    def meaning(name: str) -> str | None:
        if name in known:
            return name
        alike = [other for other in known if other.lower() == name.lower().replace("π", "pi")]
        alone = sum(other.lower() == name.lower() for other in names) == 1
        return alike[0] if len(alike) == 1 and alone else None

    return {name: meaning(name) for name in names}


def written(tree: Tree) -> str:
    """For a message."""
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else f"{tree:g}"
    if tree[0] in FUNCTIONS:
        return f"{tree[0]}({', '.join(map(written, tree[1:]))})"
    left, right = (
        f"({written(each)})" if isinstance(each, tuple) and each[0] not in FUNCTIONS else written(each)
        for each in tree[1:]
    )
    return f"-{right}" if tree[:2] == ("*", -1.0) else f"{left} {tree[0]} {right}"


def substituted(tree: Tree, values: Mapping[str, float | str]) -> Tree:
    """With these in place of its names, and with every part that is then constant worked out."""
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else tree
    operands = [substituted(operand, values) for operand in tree[1:]]
    if all(isinstance(operand, float) for operand in operands):
        if not math.isfinite(value := float(evaluate((tree[0], *operands), np.ones(())))):
            raise ValueError(f"{written(tree)[:60]} is not finite")
        return value
    return 0.0 if tree[0] == "*" and 0.0 in operands else (tree[0], *operands)


def evaluate(tree: Tree, r: Floats) -> Floats:
    """Its only name is r."""

    def value(part: Tree) -> Any:
        if isinstance(part, tuple):
            return _OPERATIONS[part[0]](*map(value, part[1:]))
        return r if isinstance(part, str) else np.float64(part)

    with np.errstate(all="ignore"):
        return value(tree) + np.zeros_like(r)


@dataclass(frozen=True)
class Formula:
    """U(r), with numbers in place of its parameters."""

    tree: Tree

    start = 0.0
    end = math.inf
    tolerance = 1e-11  # Of the spline that stands for it.

    def __call__(self, r: Floats) -> Floats:
        return evaluate(self.tree, r)

    @property
    def vanishes(self) -> bool:
        return self.tree == 0.0

    @property
    def identity(self) -> object:
        return self.tree

    def breaks(self, low: float, high: float) -> Floats:
        """Where, between two distances, it may have a kink, a jump or a pole."""
        grid, found = np.geomspace(low, high, _SEARCHED), [np.zeros(0)]
        for switch in set(_switches(self.tree)):
            positive = evaluate(switch, grid) > 0
            changes = np.flatnonzero(positive[1:] != positive[:-1])
            below, above = grid[changes], grid[changes + 1]
            while (above - below > 4e-16 * above).any():
                middle = (below + above) / 2
                same = (evaluate(switch, middle) > 0) == positive[changes]
                below, above = np.where(same, middle, below), np.where(same, above, middle)
            found.append(above)
        places = np.sort(np.concatenate(found))
        return places[np.diff(places, prepend=0.0) > 1e-12 * places]


def _switches(tree: Tree) -> Iterator[Tree]:
    """The parts at whose change of sign the whole may not be smooth."""
    if not isinstance(tree, tuple):
        return
    operation, *operands = tree
    for operand in operands:
        yield from _switches(operand)
    if operation in ("min", "max"):
        yield from (("-", a, b) for k, a in enumerate(operands) for b in operands[:k])
    elif operation in ("abs", "step", "sqrt", "log", "ln", "log10", "/"):
        yield operands[-1]
    elif operation == "tan":
        yield "cos", operands[0]
    elif operation == "^" and operands[1] not in range(100):
        yield operands[0]
