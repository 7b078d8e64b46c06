"""A plant's rates as a list of the operations of bound.py, for both twins to follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from safehold_plant import bound
from safehold_plant.bound import Bound
from safehold_runtime.cbf.qp import Vector
from safehold_runtime.codegen.graph import Graph, Node
from safehold_runtime.model.expressions import Expr, real_symbol
from safehold_runtime.model.model import Model

_RENAMED = {">": "greater", "<": "greater", ">=": "at_least", "<=": "at_least"}
_RENAMED |= {"if": "choice", "and": "minimum", "or": "maximum"}
_GENTLE_DEGREE = 4
"""A polynomial of no more than this degree has no feature that fits between a step's stages."""


@dataclass(frozen=True)
class RateProgram:
    """Values are numbered: the states, then the `constants`, then the result of each operation."""

    constants: list[Expr]
    """What is fixed over a step: numbers, inputs, disturbances, and expressions in parameters."""
    operations: list[tuple[str, list[int]]]
    rates: list[int]
    is_gentle: bool
    """Whether every rate is a polynomial of low degree in the states."""

    def run(self, states: Sequence[Bound], constants: Vector) -> list[Bound]:
        values = [*states, *map(bound.constant, constants)]
        for name, arguments in self.operations:
            values.append(getattr(bound, name)(*[values[i] for i in arguments]))
        return [values[i] for i in self.rates]


def rate_program(plant: Model) -> RateProgram:
    graph = Graph([real_symbol(name) for name in plant.parameters], hoist=lambda expr: expr)
    states = [graph.lower(x) for x in plant.dynamics]
    degrees: dict[Node, float] = dict.fromkeys(states, 1)
    operands: dict[Node, list[Node]] = {}

    def visit(node: Node) -> Node:
        # Where no condition of a Piecewise holds, the stages find that it is undefined.
        if node.op == "if" and node.args[2].leaf is sp.nan:
            return visit(node.args[1])
        if node not in degrees:
            args = [visit(arg) for arg in node.args]
            operands[node] = args[::-1] if node.op in ("<", "<=") else args
            degrees[node] = _degree(node.op, [degrees[arg] for arg in args])
        return node

    rates = [visit(graph.lower(rate)) for rate in plant.dynamics.values()]
    leaves, results = [n for n in operands if not n.args], [n for n in operands if n.args]
    number = {node: i for i, node in enumerate([*states, *leaves, *results])}
    return RateProgram(
        constants=[node.leaf for node in leaves],
        operations=[(_RENAMED.get(n.op, n.op), [number[a] for a in operands[n]]) for n in results],
        rates=[number[node] for node in rates],
        is_gentle=max(degrees[node] for node in rates) <= _GENTLE_DEGREE,
    )


def _degree(op: str, of_arguments: list[float]) -> float:
    if op in ("add", "sub", "neg") or not any(of_arguments):
        return max(of_arguments, default=0)
    if op == "mul" or (op == "div" and not of_arguments[1]):
        return sum(of_arguments)
    return 2 * of_arguments[0] if op == "square" else math.inf
