"""Evaluating the functions of n with which JSIM states a load-dependent mean. They are parsed, and never run."""

import ast
import re
from collections.abc import Callable

import numpy as np

from qnet.common.errors import quote
from qnet.fitting.samples import Floats
from qnet.formats.jmt.laws import Lacking

_LONGEST = 200  # characters, which also limits the nesting
_OPERATORS: dict[type, Callable[..., Floats]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "ceil": np.ceil,
    "exp": np.exp,
    "floor": np.floor,
    "ln": np.log,
    "sqrt": np.sqrt,
}
_NUMBER_BEFORE_NAME = re.compile(r"(?<=[\d.])(?!e-?\d)(?=[a-z])")  # JSIM reads 2n as 2*n


def evaluate(text: str, jobs: Floats) -> Floats:
    """Return the value of a function for each of these numbers of jobs. It is nan or infinite where it has none."""
    refusal = Lacking(f"the load-dependent mean {quote(text)}")
    spelt = "".join(text.lower().split())
    if len(spelt) > _LONGEST or not re.fullmatch(r"[a-z\d.+\-*/^()]+", spelt):
        raise refusal

    def value(node: ast.expr) -> Floats:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.full(len(jobs), float(number))
            case ast.Name(id="n"):
                return jobs
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(operand))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(left), value(right))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise refusal

    try:
        tree = ast.parse(_NUMBER_BEFORE_NAME.sub("*", spelt).replace("^", "**"), mode="eval")
    except SyntaxError:
        raise refusal from None
    with np.errstate(all="ignore"):
        return value(tree.body)
