"""SIMD values for kernels, with the usual operators. LLVM fits them to the processor.

Numba vectorises only long loops, and ours are a chunk wide. Places count elements from the start of
an array of any shape, and are not checked. A number beside a vector stands for that in each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from codec.support.kernels import inlined

Vector = Any  # as kernels are annotated
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element}, {lanes})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _shuffle(builder: Any, one: Any, other: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_INDEX, len(lanes))(lanes))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _Vector) -> Any:
    if isinstance(given, _Vector):
        return value
    empty = context.get_value_type(wanted)(None)
    number = context.cast(builder, value, given, wanted.element)
    return _shuffle(
        builder, builder.insert_element(empty, number, _INDEX(0)), empty, [0] * wanted.lanes
    )


def _only_vector(*kinds: Any) -> _Vector | None:
    vectors = {kind for kind in kinds if isinstance(kind, _Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _compare(builder: Any, sign: str, one: Any, other: Any) -> Any:
    is_float = isinstance(one.type.element, ir.FloatType)
    return (builder.fcmp_ordered if is_float else builder.icmp_signed)(sign, one, other)


def _define(function: Any, build: Callable[..., Any], *, compares: bool = False) -> None:
    def typer(one: Any, other: Any) -> Any:
        kind = _only_vector(one, other)
        return _Vector(types.boolean, kind.lanes) if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = _only_vector(*signature.args)
        assert kind
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    type_callable(function)(lambda _: typer)
    for operands in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *operands)(lower)


def _instruction(name: str) -> Callable[..., Any]:
    def build(builder: Any, one: Any, other: Any) -> Any:
        is_float = isinstance(one.type.element, ir.FloatType)
        return getattr(builder, "f" * is_float + name)(one, other)

    return build


_INSTRUCTIONS = {"and": "and_", "or": "or_", "lshift": "shl", "rshift": "ashr"}
for _name in ("add", "sub", "mul", "xor", *_INSTRUCTIONS):
    for _spelling in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _spelling), _instruction(_INSTRUCTIONS.get(_name, _name)))
for _function, _sign in ((operator.lt, "<"), (operator.gt, ">"), (operator.ne, "!=")):
    _define(_function, lambda b, x, y, sign=_sign: _compare(b, sign, x, y), compares=True)
_define(min, lambda builder, x, y: builder.select(_compare(builder, "<", x, y), x, y))
_define(max, lambda builder, x, y: builder.select(_compare(builder, ">", x, y), x, y))


def _converted(builder: Any, vector: Any, element: Any) -> Any:
    """Bytes are unsigned, and wider integers signed."""
    given, wanted = vector.type.element, ir.VectorType(element, vector.type.count)
    if given == element:
        return vector
    if isinstance(element, ir.FloatType):
        return builder.sitofp(vector, wanted)
    if element.width < given.width:
        return builder.trunc(vector, wanted)
    return (builder.zext if given.width <= 8 else builder.sext)(vector, wanted)


def _address(context: Any, builder: Any, kind: Any, arguments: Any, lanes: int) -> Any:
    array, at = arguments[:2]
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(
        first, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer()
    )


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Bytes come as 16-bit numbers."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    result = _Vector(
        types.int16 if array.dtype == types.uint8 else array.dtype, lanes.literal_value
    )

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments, result.lanes)
        element = context.get_value_type(result.element)
        return _converted(builder, builder.load(address, align=1), element)

    return result(array, types.int64, lanes), build


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments, vector.lanes)
        stored = _converted(builder, arguments[2], context.get_data_type(array.dtype))
        builder.store(stored, address, align=1)

    return types.none(array, types.int64, vector), build


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to bring that place into the cache. It may lie outside the array."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address = builder.bitcast(
            _address(context, builder, array, arguments, 1), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.none(array, types.int64), build


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    result = _Vector(dtype.instance_type, vector.lanes)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _converted(builder, arguments[0], context.get_value_type(result.element))

    return result(vector, dtype), build


@intrinsic
def float_bits(_: Any, vector: Any) -> Any:
    """Each number as a float, read as an integer: 2**23 times its logarithm, near enough."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        floats = _converted(builder, arguments[0], ir.FloatType())
        return builder.bitcast(floats, ir.VectorType(_INDEX, vector.lanes))

    return _Vector(types.int32, vector.lanes)(vector), build


@intrinsic
def where(_: Any, condition: Any, one: Any, other: Any) -> Any:
    result = _only_vector(one, other)
    assert result

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], (one, other), strict=True)
        return builder.select(
            arguments[0], *(_as_vector(context, builder, *p, result) for p in pairs)
        )

    return result(condition, one, other), build


@intrinsic
def true_lanes(_: Any, condition: Any) -> Any:
    """A bit for each lane, the first lowest."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(condition.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(condition), build


@intrinsic
def lane_numbers(_: Any, vector: Any) -> Any:
    """0, 1, 2 and so on, in a vector like this one."""
    return vector(vector), lambda context, *_: context.get_value_type(vector)(
        list(range(vector.lanes))
    )


@intrinsic
def deinterleave(_: Any, vector: Any) -> Any:
    """The even lanes, and the odd ones."""
    result = types.UniTuple(_Vector(vector.element, vector.lanes // 2), 2)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        picks = (list(range(first, vector.lanes, 2)) for first in (0, 1))
        halves = [_shuffle(builder, arguments[0], arguments[0], pick) for pick in picks]
        return context.make_tuple(builder, result, halves)

    return result(vector), build


@inlined
def pair_sums(vector: Vector) -> Vector:
    even, odd = deinterleave(vector)
    return even + odd


def _joined(one: Any, other: Any, picks: list[int]) -> Any:
    result = _Vector(one.element, len(picks))
    return result(one, other), lambda _, builder, __, pair: _shuffle(
        builder, pair[0], pair[1], picks
    )


@intrinsic
def interleave(_: Any, even: Any, odd: Any) -> Any:
    return _joined(even, odd, [lane // 2 + lane % 2 * even.lanes for lane in range(2 * even.lanes)])


@intrinsic
def concatenate(_: Any, one: Any, other: Any) -> Any:
    return _joined(one, other, list(range(2 * one.lanes)))
