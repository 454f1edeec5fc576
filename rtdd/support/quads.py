"""Four numbers that a kernel treats as one, such as an event's four unknowns. The processor then does too.

numba vectorises only plain loops, and the engine's loops gather their operands. So these few operations are written in
LLVM's own language, which suits them to any processor. `+`, `-`, `*` and `/` take two quads, or a quad and a number.
The bodies in Python say what each does, and run where numba is turned off. No index is checked.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from rtdd.support.arrays import Array, Floats

Quad = Floats
Function = TypeVar("Function", bound=Callable[..., Any])

_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _QuadType(types.Type):  # type: ignore[misc]
    pass


_QUAD = _QuadType("quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


class _Call:
    """One call that is being compiled, with its arguments as LLVM's values."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.builder, self._context, self._kinds, self._values = builder, context, signature.args, values

    def number(self, at: int, kind: Any = types.float64) -> Any:
        return self._context.cast(self.builder, self._values[at], self._kinds[at], kind)

    def joined(self, numbers: list[Any], vector: Any = _VECTOR) -> Any:
        """A vector that begins with these, and is filled up with ones."""
        value = ir.Constant(vector, [1.0] * 4)
        for at, number in enumerate(numbers):
            value = self.builder.insert_element(value, number, _LANE(at))
        return value

    def quad(self, at: int) -> Any:
        return self._values[at] if self._kinds[at] == _QUAD else self.joined([self.number(at)] * 4)

    def row(self, width: int) -> Any:
        """Points at the row that the first two arguments name."""
        data = self._context.make_array(self._kinds[0])(self._context, self.builder, self._values[0]).data
        return self.builder.gep(data, [self.builder.mul(index := self.number(1, types.int64), index.type(width))])

    @property
    def stored(self) -> Any:
        """The type of a row of four in the first argument."""
        return ir.VectorType(self._context.get_value_type(self._kinds[0].dtype), 4)

    def widened(self, value: Any) -> Any:
        return value if value.type == _VECTOR else self.builder.fpext(value, _VECTOR)

    def llvm(self, name: str, count: int) -> Any:
        module, name = self.builder.module, f"llvm.{name}.v4f64"
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(_VECTOR, [_VECTOR] * count), name)
        return self.builder.call(function, [self.quad(at) for at in range(count)])


def _compiled_as(build: Callable[[_Call], Any], result: Any = _QUAD) -> Callable[[Function], Function]:
    def register(plain: Function) -> Function:
        def typer(*kinds: Any) -> Any:
            tables = [kind for kind in kinds if isinstance(kind, types.Array)]
            return result if all(kind.layout == "C" and kind.dtype in types.real_domain for kind in tables) else None

        typer.__signature__ = inspect.signature(plain)  # type: ignore[attr-defined]
        type_callable(plain)(lambda _: typer)
        lower_builtin(plain, *[types.Any] * plain.__code__.co_argcount)(lambda *call: build(_Call(*call)))
        return plain

    return register


def _add_operator(function: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        plain = all(kind == _QUAD or isinstance(kind, types.Number) for kind in (left, right))
        return _QUAD if plain and _QUAD in (left, right) else None

    def build(*arguments: Any) -> Any:
        call = _Call(*arguments)
        return getattr(call.builder, instruction)(call.quad(0), call.quad(1))

    type_callable(function)(lambda _: typer)
    for kinds in ((_QuadType, _QuadType), (_QuadType, types.Number), (types.Number, _QuadType)):
        lower_builtin(function, *kinds)(build)


for _function, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _add_operator(_function, _instruction)
_add_operator(operator.truediv, "fdiv")


def _build_load(call: _Call) -> Any:
    return call.widened(call.builder.load(call.builder.bitcast(call.row(4), call.stored.as_pointer()), align=4))


def _build_store(call: _Call) -> Any:
    value = call.quad(2) if call.stored == _VECTOR else call.builder.fptrunc(call.quad(2), call.stored)
    call.builder.store(value, call.builder.bitcast(call.row(4), call.stored.as_pointer()), align=4)


def _build_ray(call: _Call) -> Any:
    first = call.row(3)
    return call.widened(
        call.joined([call.builder.load(call.builder.gep(first, [_LANE(i)])) for i in range(3)], call.stored)
    )


def _build_load_two(call: _Call) -> Any:
    two = ir.VectorType(call.stored.element, 2)
    value = call.builder.load(call.builder.bitcast(call.row(2), two.as_pointer()), align=4)
    lanes = ir.Constant(ir.VectorType(_LANE, 4), [0, 1, 2, 3])
    return call.widened(call.builder.shuffle_vector(value, ir.Constant(two, [0.0, 0.0]), lanes))


def _build_total(call: _Call) -> Any:
    a, b, c, d = (call.builder.extract_element(call.quad(0), _LANE(at)) for at in range(4))
    return call.builder.fadd(call.builder.fadd(a, c), call.builder.fadd(b, d))


def _build_larger(call: _Call) -> Any:
    first, second = call.quad(0), call.quad(1)
    return call.builder.select(call.builder.fcmp_ordered(">", first, second), first, second)


@_compiled_as(lambda call: call.joined([call.number(at) for at in range(4)]))
def quad(a: float, b: float, c: float, d: float) -> Quad:
    """The four numbers as one value."""
    return np.array([a, b, c, d], float)


@_compiled_as(_build_load)
def load(table: Array, row: int) -> Quad:
    """A row of a contiguous array of floats, taken as rows of four: block k of 4×4 blocks has the rows 4k to 4k + 3."""
    return table.reshape(-1, 4)[row].astype(float)


@_compiled_as(_build_load_two)
def load_two(table: Array, row: int) -> Quad:
    """A row of a contiguous array with two columns, and two zeros."""
    return np.append(table[row].astype(float), [0.0, 0.0])


@_compiled_as(_build_store, types.none)
def store(table: Array, row: int, value: Quad | float) -> None:
    """Overwrite such a row."""
    table.reshape(-1, 4)[row] = value


@_compiled_as(_build_ray)
def ray(gradient: Array, arrival: int) -> Quad:
    """An arrival's row g = (∂T/∂east, ∂T/∂north, ∂T/∂down, 1)."""
    return np.append(gradient[arrival].astype(float), 1.0)


@_compiled_as(lambda call: call.builder.extract_element(call.quad(0), call.number(1, types.int32)), types.float64)
def lane(value: Quad, number: int) -> float:
    """One of the four."""
    return float(value[number])


@_compiled_as(_build_total, types.float64)
def total(value: Quad) -> float:
    """The sum of the four."""
    return float((value[0] + value[2]) + (value[1] + value[3]))


@_compiled_as(lambda call: call.llvm("fmuladd", 3))
def fused(first: Quad | float, second: Quad | float, added: Quad | float) -> Quad:
    """first · second + added, which rounds the same way wherever it stands."""
    return np.ones(4) * first * second + added


@_compiled_as(lambda call: call.llvm("sqrt", 1))
def root(value: Quad) -> Quad:
    """The square root of each."""
    return np.sqrt(value)


@_compiled_as(_build_larger)
def larger(first: Quad, second: Quad | float) -> Quad:
    """The larger of each two; the second where either is NaN."""
    return np.where(first > second, first, second)
