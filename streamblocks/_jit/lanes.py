"""SIMD registers and raw pointers for numba.

numba's loop vectoriser cannot hold sums in registers across rows, and spends most of a 16-element loop on
entering it. `Lanes` is one register of floats with the usual operators; a scalar operand is broadcast.
LLVM maps it to whatever the processor has. Nothing here checks bounds: buffers are padded to whole tiles.
"""

import operator
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _register_bits() -> int:
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 512 if "+avx512f" in features else 256


_BITS = _register_bits()
DOUBLES = _BITS // 64
"""How many a register holds."""
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, _BITS // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


class Mask(types.Type):
    """What comparing `Lanes` gives."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Mask({count})")


@register_model(Lanes)
@register_model(Mask)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        element = ir.IntType(1) if isinstance(kind, Mask) else manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    if given == wanted:
        return value
    scalar = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(context.get_value_type(wanted)(ir.Undefined), scalar, _INT32(0))
    return _shuffle(builder, first, [0] * wanted.count)


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _define(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    def result(left: Any, right: Any) -> Any:
        lanes = _lanes_among(left, right)
        return Mask(lanes.count) if lanes and compares else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _lanes_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair, lanes) for pair in pairs))

    type_callable(function)(lambda context: result)
    for operands in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(function, *operands)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _greater_of(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


for _function in operator.add, operator.iadd:
    _define(_function, ir.IRBuilder.fadd)
for _function in operator.sub, operator.isub:
    _define(_function, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
for _comparer, _symbol in (operator.gt, ">"), (operator.ge, ">="), (operator.lt, "<"), (operator.eq, "=="):
    _define(_comparer, _comparison(_symbol), compares=True)


def _instruction(define: Callable[..., Any]) -> Any:
    """An intrinsic: `define` takes numba types, and returns a signature and what emits the code."""
    return intrinsic(define)


@_instruction
def address(typing: Any, array: Any) -> Any:
    """A pointer to a contiguous array's first number. A complex number counts as two."""
    pointer = types.CPointer(getattr(array.dtype, "underlying_float", array.dtype))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(pointer))

    return pointer(array), emit


@_instruction
def shifted(typing: Any, pointer: Any, offset: Any) -> Any:
    """The pointer `offset` numbers further on."""
    return pointer(pointer, types.intp), lambda context, builder, _, values: builder.gep(
        values[0], values[1:]
    )


@_instruction
def lane_count(typing: Any, pointer: Any) -> Any:
    """How many of these numbers a register holds."""
    count = Lanes(pointer.dtype).count
    return types.intp(pointer), lambda context, *_: context.get_constant(types.intp, count)


@_instruction
def lane_numbers(typing: Any, pointer: Any) -> Any:
    """0, 1, 2, ... in the pointer's precision."""
    lanes = Lanes(pointer.dtype)
    return lanes(pointer), lambda context, *_: context.get_value_type(lanes)(
        [*map(float, range(lanes.count))]
    )


@_instruction
def zeros(typing: Any, pointer: Any) -> Any:
    """0 in every lane, in the pointer's precision."""
    lanes = Lanes(pointer.dtype)
    return lanes(pointer), lambda context, *_: context.get_value_type(lanes)(None)


def _register_at(context: Any, builder: Any, lanes: Lanes, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), context.get_value_type(lanes).as_pointer())


@_instruction
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """pointer[index : index + lane_count]."""
    lanes = Lanes(pointer.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_register_at(context, builder, lanes, *values), align=1)

    return lanes(pointer, types.intp), emit


@_instruction
def load_widened(typing: Any, pointer: Any, index: Any) -> Any:
    """A register of doubles from single-precision numbers."""
    lanes = Lanes(types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrow = ir.VectorType(ir.FloatType(), lanes.count)
        loaded = builder.load(
            builder.bitcast(builder.gep(values[0], values[1:]), narrow.as_pointer()), align=1
        )
        return builder.fpext(loaded, context.get_value_type(lanes))

    return lanes(pointer, types.intp), emit


@_instruction
def store(typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    """pointer[index : index + lane_count] = value."""
    lanes = Lanes(pointer.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        register = _as_lanes(context, builder, values[2], value, lanes)
        builder.store(register, _register_at(context, builder, lanes, *values[:2]), align=1)

    return types.none(pointer, types.intp, value), emit


@_instruction
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As NumPy's. One of the two values must be `Lanes`."""
    lanes = _lanes_among(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as_lanes(context, builder, *pair, lanes) for pair in pairs))

    return lanes(mask, chosen, otherwise), emit


@_instruction
def maximum(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _greater_of(builder, values[0], _as_lanes(context, builder, values[1], right, left))

    return left(left, right), emit


def _llvm_function(name: str, lanes: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        full_name, vector = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}", values[0].type
        kind = ir.FunctionType(vector, [vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)

    return lanes(lanes), emit


@_instruction
def root(typing: Any, lanes: Any) -> Any:
    return _llvm_function("sqrt", lanes)


@_instruction
def rounded(typing: Any, lanes: Any) -> Any:
    return _llvm_function("rint", lanes)


@_instruction
def add_pair_products(typing: Any, sums: Any, pairs: Any, factors: Any) -> Any:
    """Takes each lane of `sums` as an int32, and adds the products of an int8 pair with two int16 factors.

    `pairs` points to the first lane's, and `factors` is one int32. On x86 this has twice the rate of floats.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = sums.count
        words, bytes_, shorts, wide = (
            ir.VectorType(ir.IntType(width), size * count)
            for width, size in ((32, 1), (8, 2), (16, 2), (32, 2))
        )
        loaded = builder.load(builder.bitcast(values[1], bytes_.as_pointer()), align=1)
        spread = _shuffle(
            builder, builder.insert_element(words(ir.Undefined), values[2], _INT32(0)), [0] * count
        )
        products = builder.mul(
            builder.sext(loaded, wide), builder.sext(builder.bitcast(spread, shorts), wide)
        )
        halves = (_shuffle(builder, products, [*range(first, 2 * count, 2)]) for first in (0, 1))
        added = builder.add(builder.bitcast(values[0], words), builder.add(*halves))
        return builder.bitcast(added, values[0].type)

    return sums(sums, pairs, types.int32), emit


@_instruction
def from_integers(typing: Any, sums: Any) -> Any:
    """The sums of `add_pair_products` as floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(builder.bitcast(values[0], ir.VectorType(_INT32, sums.count)), values[0].type)

    return sums(sums), emit


def _reduction(lanes: Lanes, merge: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            halves = (_shuffle(builder, vector, [*range(start, start + half)]) for start in (0, half))
            vector = merge(builder, *halves)
        return context.cast(builder, builder.extract_element(vector, _INT32(0)), lanes.dtype, types.float64)

    return types.float64(lanes), emit


@_instruction
def total(typing: Any, lanes: Any) -> Any:
    return _reduction(lanes, ir.IRBuilder.fadd)


@_instruction
def largest(typing: Any, lanes: Any) -> Any:
    return _reduction(lanes, _greater_of)


@_instruction
def bits(typing: Any, mask: Any) -> Any:
    """An integer whose bit k is lane k of the mask."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@_instruction
def lowest_bit(typing: Any, word: Any) -> Any:
    """The position of the lowest bit that is set."""
    return word(word), lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)


@_instruction
def bit_count(typing: Any, word: Any) -> Any:
    return word(word), lambda context, builder, _, values: builder.ctpop(values[0])
