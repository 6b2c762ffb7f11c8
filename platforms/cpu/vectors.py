"""Short vectors of floats for numba, which live in the processor's vector registers.

They take `+`, `-`, `*` and comparisons, with each other and with plain numbers. A kernel written with them is
vectorised whatever the optimiser decides, and serves single and double precision alike: a vector has the
precision of the array that it was loaded from. LLVM maps them onto any processor's instructions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Two AVX registers, so that there are always two independent chains of arithmetic.
_BITS = 512
# The length of a vector in either precision divides this.
WIDEST = _BITS // 32

_INDEX = ir.IntType(32)


def padded(array: np.ndarray, multiple: int = WIDEST, mode: Any = "constant") -> np.ndarray:
    """Contiguous, and in whole vectors along its last axis: filled with zeros, or by another `mode` of `np.pad`."""
    missing = -array.shape[-1] % multiple
    return np.ascontiguousarray(np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)], mode))


class Vector(types.Type):
    """The numba type of a vector of floats, or with `mask` that of their comparison."""

    def __init__(self, element: Any, mask: bool = False) -> None:
        self.element, self.lanes, self.mask = element, _BITS // element.bitwidth, mask
        super().__init__(f"{'Mask' if mask else 'Vector'}({element} x {self.lanes})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = ir.IntType(1) if kind.mask else manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.element), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, kind.lanes), None))


def _define(function: Any, emit: Callable[..., Any], mask: bool = False) -> None:
    """Give a binary operator its meaning for vectors."""

    def kind_of(left: Any, right: Any) -> Vector | None:
        kinds = {kind for kind in (left, right) if not isinstance(kind, types.Float | types.Integer)}
        return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), Vector) else None

    @type_callable(function)
    def _type(_: Any) -> Any:
        return lambda left, right: (kind := kind_of(left, right)) and Vector(kind.element, mask)

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    @lower_builtin(function, types.Number, Vector)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = kind_of(*signature.args)
        assert kind is not None
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))


for _name in ("add", "sub", "mul"):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, lambda b, x, y, name=_name: getattr(b, f"f{name}")(x, y, flags=["contract"]))
_define(operator.lt, lambda b, x, y: b.fcmp_ordered("<", x, y), mask=True)
_define(operator.eq, lambda b, x, y: b.fcmp_ordered("==", x, y), mask=True)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the vector that starts at array[index], the first two arguments. Nothing is checked."""
    array, kinds = signature.args[:2]
    index = cgutils.unpack_tuple(builder, values[1])
    index = [context.cast(builder, *pair, types.intp) for pair in zip(index, kinds, strict=True)]
    item = cgutils.get_item_pointer(
        context, builder, array, context.make_array(array)(context, builder, values[0]), index
    )
    return builder.bitcast(item, context.get_value_type(Vector(array.dtype)).as_pointer())


def _call(builder: Any, name: str, vector: Any, flags: tuple[str, ...] = ()) -> Any:
    """One of LLVM's functions of a vector."""
    kind = vector.type
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return builder.call(function, [vector], fastmath=flags)


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """The length of this array's vectors, as a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, Vector(array.dtype).lanes)


@intrinsic
def spread(_: Any, array: Any, number: Any) -> Any:
    """A number in every lane, in the array's precision."""
    kind = Vector(array.dtype)
    return kind(array, number), lambda c, b, _, values: _as_vector(c, b, values[1], number, kind)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at an index (a tuple), along the last axis of a contiguous array."""
    if array.layout != "C":
        return None
    return Vector(array.dtype)(array, index), lambda c, b, *rest: b.load(_address(c, b, *rest), align=4)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The opposite of `load`."""
    if array.layout != "C" or vector != Vector(array.dtype):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.none(array, index, vector), emit


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """As NumPy's."""
    kind = Vector(mask.element)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (yes, no), strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(mask, yes, no), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A comparison as an integer, whose lowest bit is the first lane."""
    packed = ir.IntType(mask.lanes)
    return types.int64(mask), lambda _c, b, _s, values: b.zext(b.bitcast(values[0], packed), ir.IntType(64))


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The position of an integer's lowest set bit."""
    return number(number), lambda _c, b, _s, values: b.cttz(values[0], cgutils.true_bit)


@intrinsic
def inverse_root(_: Any, vector: Any) -> Any:
    """1 / sqrt(x). In single precision it may be the processor's estimate with one step of Newton's method."""
    flags = ("afn", "arcp", "ninf", "nsz", "reassoc", "contract") if vector.element == types.float32 else ()

    def emit(_c: Any, builder: Any, _s: Any, values: Any) -> Any:
        one = ir.Constant(values[0].type, [1.0] * vector.lanes)
        return builder.fdiv(one, _call(builder, "sqrt", values[0], flags), flags=flags)

    return vector(vector), emit


@intrinsic
def sum_lanes(_: Any, vector: Any) -> Any:
    """The sum of the lanes, as a double."""

    def emit(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) > 0:
            halves = (ir.Constant(ir.VectorType(_INDEX, half), list(range(s, s + half))) for s in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, part) for part in halves))
        return context.cast(builder, builder.extract_element(value, _INDEX(0)), vector.element, types.float64)

    return types.float64(vector), emit
