"""The arithmetic that MATPOWER case files use, evaluated without running any code."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from optimization.errors import InputError

_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp")}
_FUNCTIONS |= {"acos": np.arccos, "asin": np.arcsin, "atan": np.arctan}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.MatMult: np.multiply,  # stands for .*
    ast.FloorDiv: np.divide,  # stands for ./
}
# In brackets, `[1 -2]` has two items and `[1 - 2]` has one.
_BETWEEN_ITEMS = re.compile(r"(?<=[\w.)])\s+(?=[-+]\S|[\w(]|\.\d)")
_ALL = "all_"
_LONGEST = 1000
_MOST_ITEMS = 10**6


class NotUnderstood(InputError):
    """MATLAB beyond what is evaluated here."""


def parse(text: str) -> ast.expr:
    """MATLAB's syntax as Python's, whose parser then does the work."""
    if len(text) > _LONGEST or re.search(r"\*\*|//|[@#|]|\b0[xXoObB]|\d_", text):
        raise NotUnderstood
    text = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", _ALL, text.strip())
    text = re.sub(r"\s*:\s*", "|", text)  # like a range, it binds less tightly than a sum
    text = re.sub(r"\[[^][()]*\]", lambda found: _BETWEEN_ITEMS.sub(",", found[0]), text)
    if "[" in text and _BETWEEN_ITEMS.search(text[text.index("[") : text.rfind("]")]):
        raise NotUnderstood
    text = re.sub(r"(?<![\w.])(?<![eE][-+])0+(?=\d)", "", text)
    try:
        python = text.replace(".*", "@").replace("./", "//").replace("^", "**")
        return ast.parse(python, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise NotUnderstood from None


def name_of(node: ast.expr) -> str:
    """`x`, or `mpc.bus`."""
    if isinstance(node, ast.Attribute):
        return f"{name_of(node.value)}.{node.attr}"
    if isinstance(node, ast.Name):
        return node.id
    raise NotUnderstood


def evaluate(node: ast.expr, variables: Mapping[str, Any]) -> np.ndarray:
    """The value as a matrix; a number is one by one."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return np.array([[min(number, np.inf)]], dtype=object).astype(float)
        case ast.Name() | ast.Attribute():
            value = variables.get(name_of(node), _CONSTANTS.get(name_of(node)))
            if isinstance(value, float | np.ndarray):
                return np.atleast_2d(value)
        case ast.List(elts=items) if items:
            values = [evaluate(item, variables) for item in items]
            rows = all(len(value) == 1 for value in values)
            if rows and sum(value.size for value in values) <= _MOST_ITEMS:
                return np.hstack(values)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return evaluate(operand, variables) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=ast.BinOp(left=first, op=ast.BitOr(), right=step), op=ast.BitOr()):
            return _range(*(evaluate(part, variables) for part in (first, step, node.right)))
        case ast.BinOp(left=first, op=ast.BitOr(), right=last):
            return _range(evaluate(first, variables), np.ones((1, 1)), evaluate(last, variables))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            one, other = evaluate(left, variables), evaluate(right, variables)
            if _by_element(operator, one, other, right):
                with np.errstate(all="ignore"):
                    return _OPERATORS[type(operator)](one, other)
        case ast.Call(func=function, args=[_, _], keywords=[]) if name_of(function) in variables:
            return evaluate(function, variables)[places(node, variables)]
        case ast.Call(func=ast.Name(id="size"), args=[matrix, ast.Constant(value=1 | 2 as axis)]):
            return np.array([[evaluate(matrix, variables).shape[0 if axis == 1 else 1]]], float)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            if name in _FUNCTIONS and name not in variables:
                with np.errstate(all="ignore"):
                    return _FUNCTIONS[name](evaluate(argument, variables))
    raise NotUnderstood


def places(node: ast.Call, variables: Mapping[str, Any]) -> tuple[np.ndarray, ...]:
    """The NumPy index for `matrix(rows, columns)`."""
    if len(node.args) != 2:
        raise NotUnderstood
    index = []
    for argument, size in zip(node.args, evaluate(node.func, variables).shape, strict=True):
        everything = isinstance(argument, ast.Name) and argument.id == _ALL
        known = {**variables, "end": float(size)}
        chosen = np.arange(1, size + 1) if everything else evaluate(argument, known).ravel()
        if not np.isin(chosen, np.arange(1, size + 1)).all() or len(chosen) > size:
            raise NotUnderstood
        index.append(chosen.astype(int) - 1)
    return np.ix_(*index)


def _range(first: np.ndarray, step: np.ndarray, last: np.ndarray) -> np.ndarray:
    """`first:step:last`, of whole numbers."""
    parts = np.concatenate([part.ravel() for part in (first, step, last)])
    if len(parts) != 3 or not (np.abs(parts) <= _MOST_ITEMS).all() or (parts % 1).any():
        raise NotUnderstood
    start, stride, stop = parts
    return np.atleast_2d(np.arange(start, stop + np.sign(stride), stride) if stride else [])


def _by_element(
    operator: ast.operator, one: np.ndarray, other: np.ndarray, right: ast.expr
) -> bool:
    """Whether MATLAB would work element by element, and in the order that Python parsed."""
    if isinstance(operator, ast.Pow):
        chained = any(isinstance(getattr(part, "op", None), ast.Pow) for part in ast.walk(right))
        return one.size == other.size == 1 and not chained
    if isinstance(operator, ast.Div):
        return other.size == 1
    either = 1 in (one.size, other.size)
    return either or (one.shape == other.shape and not isinstance(operator, ast.Mult))
