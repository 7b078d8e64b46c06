"""Print a graph as straight-line C or Python, over numbers or over intervals."""

import math
import re
import struct
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Protocol

from safehold import interval
from safehold.codegen.graph import Graph, Node
from safehold.conditions import ALPHA, EPSILON
from safehold.errors import ModelError
from safehold.expressions import Expr, Symbol, real_symbol

Nested = Sequence[Any]
"""Expressions, or sequences of them: a vector or a matrix."""

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_LOGIC = {"<", "<=", ">", ">=", "and", "or"}
_C_LOGIC = {"and": "&&", "or": "||"}
_OWN = {"square", "minimum", "maximum", "sign", "heaviside"}
_LONGEST_INLINE = 56


def identifiers(names: Sequence[str], prefix: str) -> list[str]:
    """An ASCII identifier for each name. The prefix keeps it clear of keywords and macros."""
    plain = [re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) for name in names]
    return [prefix + (name if plain[i] else str(i)) for i, name in enumerate(names)]


def comment(text: str) -> str:
    """A user's text, made unable to end a comment, splice a line or form a trigraph."""
    return re.sub(r"[^\w .,:;^%()\[\]+=/-]", "_", text, flags=re.ASCII)


class Named(Protocol):
    """What a printer needs of a model."""

    @property
    def parameters(self) -> Collection[str]: ...

    @property
    def units(self) -> Mapping[str, str]: ...


class Printer(ABC):
    """Prints the functions of one source file, and collects the constants that they share."""

    def __init__(self, model: Named, *, single: bool = False) -> None:
        self.model, self.single = model, single
        self.constants: dict[bool, dict[Expr, int]] = {False: {}, True: {}}
        """Expressions in parameters alone, each with its index: as numbers, and as intervals."""
        self.parameters = identifiers(list(model.parameters), "p_")
        self._names = {ALPHA: self.setting("alpha"), EPSILON: self.setting("epsilon")}
        self._names |= {
            real_symbol(name): self.parameter(field)
            for name, field in zip(model.parameters, self.parameters, strict=True)
        }

    def function(
        self,
        arguments: Mapping[str, Sequence[Symbol]],
        results: Mapping[str, Nested],
        *,
        over_intervals: bool = False,
        hoisting: bool = True,
    ) -> str:
        """The body of a function from the vectors in `arguments` to those in `results`."""
        pool = self.constants[over_intervals]
        hoist = (lambda expr: pool.setdefault(expr, len(pool))) if hoisting else None
        graph = Graph(self._names, hoist)
        roots = {name: _map(graph.lower, nested) for name, nested in results.items()}
        variables = {
            symbol: name
            for vector, symbols in arguments.items()
            for symbol, name in zip(
                symbols, identifiers([s.name for s in symbols], f"{vector}_"), strict=True
            )
        }
        writer = _Writer(self, self._names, variables, over_intervals, list(roots.values()))
        printed = {name: _map(writer.text, nested) for name, nested in roots.items()}
        loads = self.load(arguments, variables, writer.used, over_intervals)
        return "\n".join([*loads, *writer.lines, *self.store(printed)])

    def constant_definitions(self, *, over_intervals: bool) -> str:
        """Statements that compute what the functions printed so far have hoisted."""
        results = {self.pool(over_intervals): list(self.constants[over_intervals])}
        return self.function({}, results, over_intervals=over_intervals, hoisting=False)

    def pool(self, over_intervals: bool) -> str:
        return "K" if over_intervals else "k"

    @abstractmethod
    def setting(self, name: str) -> str: ...

    @abstractmethod
    def parameter(self, field: str) -> str: ...

    @abstractmethod
    def constant(self, index: int, over_intervals: bool) -> str: ...

    @abstractmethod
    def number(self, value: float) -> str: ...

    @abstractmethod
    def literal_interval(self, value: float, *, is_exact: bool) -> str: ...

    @abstractmethod
    def operation(self, op: str, args: list[str]) -> str: ...

    @abstractmethod
    def define(self, name: str, text: str, over_intervals: bool) -> str: ...

    @abstractmethod
    def load(
        self,
        arguments: Mapping[str, Sequence[Symbol]],
        variables: Mapping[Symbol, str],
        used: set[Symbol],
        over_intervals: bool,
    ) -> list[str]: ...

    @abstractmethod
    def store(self, results: Mapping[str, Nested]) -> list[str]: ...


class CPrinter(Printer):
    """C99. The functions take `f`, a struct with `parameters`, `settings`, `k` and `K`."""

    def setting(self, name: str) -> str:
        return f"f->settings.{name}"

    def parameter(self, field: str) -> str:
        return f"f->parameters.{field}"

    def constant(self, index: int, over_intervals: bool) -> str:
        return f"f->{self.pool(over_intervals)}[{index}]"

    def number(self, value: float) -> str:
        if not math.isfinite(value):
            return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
        if self.single and value and not 1e-37 < abs(value) < 1e38:
            raise ModelError(f"the number {value} does not fit single precision")
        return repr(value) + "f" * self.single

    def literal_interval(self, value: float, *, is_exact: bool) -> str:
        return f"iv_{'point' if is_exact else 'near'}({self.number(value)})"

    def operation(self, op: str, args: list[str]) -> str:
        if op == "if":
            return "({} ? {} : {})".format(*args)
        if op in _LOGIC:
            return f"({args[0]} {_C_LOGIC.get(op, op)} {args[1]})"
        name = op if op in _OWN else {"power": "pow"}.get(op, op) + "f" * self.single
        return f"{name}({', '.join(args)})"

    def define(self, name: str, text: str, over_intervals: bool) -> str:
        return f"const {'interval' if over_intervals else 'real'} {name} = {text};"

    def load(
        self,
        arguments: Mapping[str, Sequence[Symbol]],
        variables: Mapping[Symbol, str],
        used: set[Symbol],
        over_intervals: bool,
    ) -> list[str]:
        lines = []
        for vector, symbols in arguments.items():
            for i, symbol in enumerate(symbols):
                unit = self.model.units.get(symbol.name)
                note = f" /* {comment(unit)} */" if unit else ""
                if symbol in used:
                    line = self.define(variables[symbol], f"{vector}[{i}]", over_intervals)
                    lines.append(line + note)
            if used.isdisjoint(symbols):
                lines.append(f"(void){vector};")
        return [*lines, "(void)f;"]

    def store(self, results: Mapping[str, Nested]) -> list[str]:
        lines = []
        for name, nested in results.items():
            lines += [f"{name}{index} = {text};" for index, text in _indexed(nested)]
            lines += [] if nested else [f"(void){name};"]
        return lines


class PythonPrinter(Printer):
    """Closures over the parameters, the settings and the constants."""

    def setting(self, name: str) -> str:
        return name

    def parameter(self, field: str) -> str:
        return field

    def constant(self, index: int, over_intervals: bool) -> str:
        return f"{self.pool(over_intervals)}{index}"

    def number(self, value: float) -> str:
        return repr(value)

    def literal_interval(self, value: float, *, is_exact: bool) -> str:
        return repr(interval.point(value) if is_exact else interval.near(value))

    def operation(self, op: str, args: list[str]) -> str:
        if op == "if":
            return "({1} if {0} else {2})".format(*args)
        return f"({args[0]} {op} {args[1]})" if op in _LOGIC else f"{op}({', '.join(args)})"

    def define(self, name: str, text: str, over_intervals: bool) -> str:
        return f"{name} = {text}"

    def load(
        self,
        arguments: Mapping[str, Sequence[Symbol]],
        variables: Mapping[Symbol, str],
        used: set[Symbol],
        over_intervals: bool,
    ) -> list[str]:
        return [
            f"{_tuple([variables[symbol] for symbol in symbols])} = {vector}"
            for vector, symbols in arguments.items()
            if not used.isdisjoint(symbols)
        ]

    def store(self, results: Mapping[str, Nested]) -> list[str]:
        values = list(results.values())
        return [f"return {_tuple(values[0] if len(values) == 1 else values)}"]


class _Writer:
    """Turns the nodes of one function into text, naming those that are shared or long."""

    def __init__(
        self,
        printer: Printer,
        parameters: Mapping[Symbol, str],
        variables: Mapping[Symbol, str],
        over_intervals: bool,
        roots: Nested,
    ) -> None:
        self._printer, self._over_intervals = printer, over_intervals
        self._parameters, self._variables = parameters, variables
        self._uses: Counter[Node] = Counter()
        self._named: dict[Node, str] = {}
        self._in_branch = False
        self.lines: list[str] = []
        self.used: set[Symbol] = set()
        pending = [node for _, node in _indexed(roots)]
        while pending:
            self._uses[node := pending.pop()] += 1
            if self._uses[node] == 1:
                pending += node.args

    def text(self, node: Node) -> str:
        if node in self._named:
            return self._named[node]
        text = self._interval(node) if self._over_intervals else self._number(node)
        worth_naming = self._uses[node] > 1 or len(text) > _LONGEST_INLINE
        # A branch is computed only when taken: it may be undefined elsewhere.
        if node.args and worth_naming and not self._in_branch and node.op not in _LOGIC:
            return self._name(node, text)
        return text

    def _name(self, node: Node, text: str) -> str:
        name = self._named[node] = f"t{len(self._named)}"
        self.lines.append(self._printer.define(name, text, self._over_intervals))
        return name

    def _operand(self, node: Node, binds: tuple[str, ...]) -> str:
        """`node` as an operand, in brackets unless its operation is one of `binds`."""
        text = self.text(node)
        loose = node.op in (*_INFIX, "neg", "square") and node.op not in binds
        return f"({text})" if (loose and node not in self._named) or text[0] == "-" else text

    def _number(self, node: Node) -> str:
        op, args = node.op, node.args
        if op == "number":
            return self._printer.number(float(node.leaf))
        if op == "symbol":
            self.used.add(node.leaf)
            return self._variables.get(node.leaf) or self._parameters[node.leaf]
        if op == "constant":
            return self._printer.constant(node.leaf, over_intervals=False)
        if op == "neg":
            return "-" + self._operand(args[0], ())
        if op == "square" and not args[0].args:
            return "{0} * {0}".format(self._operand(args[0], ()))
        if op in _INFIX:
            products = ("mul", "div", "square")
            left = self._operand(args[0], (*_INFIX, "square") if op in ("add", "sub") else products)
            right = self._operand(args[1], products if op in ("add", "sub") else ())
            return f"{left} {_INFIX[op]} {right}"
        outside, self._in_branch = self._in_branch, self._in_branch or op == "if"
        texts = [self.text(arg) for arg in args]
        self._in_branch = outside
        return self._printer.operation(op, texts)

    def _interval(self, node: Node) -> str:
        op, args = node.op, node.args
        if op == "number":
            value = float(node.leaf)
            is_exact = node.leaf.is_Rational and (node.leaf.p, node.leaf.q) == _single_ratio(value)
            return self._printer.literal_interval(value, is_exact=is_exact)
        if op == "symbol":
            return (
                self._number(node)
                if node.leaf in self._variables
                else f"iv_near({self._number(node)})"
            )
        if op == "constant":
            return self._printer.constant(node.leaf, over_intervals=True)
        if op == "mul" and (args[0].op == "number" or args[0].leaf in self._parameters):
            return f"iv_scale({self._number(args[0])}, {self.text(args[1])})"
        if not hasattr(interval, op):
            name = {"if": "Piecewise", "ceil": "ceiling"}.get(op, op)
            raise ModelError(
                f"cannot bound {name} over an interval, which `hold`, event sampling and proofs "
                "need; write it with abs, min, max or a smooth function"
            )
        return f"iv_{op}({', '.join(map(self.text, args))})"


def _single_ratio(value: float) -> tuple[int, int] | None:
    """The fraction that `value` becomes in single precision, the narrowest in use."""
    if not abs(value) < 1e38:
        return None
    rounded: float = struct.unpack("f", struct.pack("f", value))[0]
    return rounded.as_integer_ratio()


def _map(function: Any, nested: Nested) -> Nested:
    return [_map(function, x) if isinstance(x, list | tuple) else function(x) for x in nested]


def _indexed(nested: Nested, index: str = "") -> Iterator[tuple[str, Any]]:
    for i, item in enumerate(nested):
        if isinstance(item, list):
            yield from _indexed(item, f"{index}[{i}]")
        else:
            yield f"{index}[{i}]", item


def _tuple(nested: Nested) -> str:
    items = [_tuple(item) if isinstance(item, list) else item for item in nested]
    return f"({', '.join(items)}{',' * (len(items) == 1)})"
