"""SIMD vectors for Numba: one value for each of `WIDTH` blocks, held in registers.

LLVM maps the vectors onto whatever the processor has (AVX-512, AVX2, NEON). Numba's disk cache does not notice
edits to this file; touch ``kernel.py`` after one.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, overload, register_model

_HAS_AVX512 = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]
# With vectors of two registers each, a message would no longer fit in AVX2's sixteen.
WIDTH = 16 if _HAS_AVX512 else 8
_CURRENT_ROUNDING = 4
# x86's control word: the default, with subnormal results and inputs taken as zero.
FLUSH_SUBNORMALS = 0x1F80 | 0x8040
# An intrinsic's first parameter is Numba's own, which its type hints do not know.
intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    """The Numba type of `WIDTH` floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype} x {WIDTH})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _call(builder: Any, name: str, result: Any, arguments: list) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


class _Emitter:
    """Writes vector instructions for one float type."""

    def __init__(self, context: Any, builder: Any, lanes: Lanes) -> None:
        self.context, self.ir, self.dtype = context, builder, lanes.dtype
        self.floats = context.get_value_type(lanes)
        self.integers = ir.VectorType(ir.IntType(lanes.dtype.bitwidth), WIDTH)
        self.is_single = lanes.dtype.bitwidth == 32
        self.mantissa_bits, self.bias = (23, 127) if self.is_single else (52, 1023)

    def vector(self, value: Any, kind: Any) -> Any:
        if isinstance(kind, Lanes):
            return value
        first = self.ir.insert_element(
            self.real(0), self.context.cast(self.ir, value, kind, self.dtype), ir.IntType(32)(0)
        )
        return self.ir.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def real(self, value: float) -> Any:
        return self.floats([float(value)] * WIDTH)

    def integer(self, value: int) -> Any:
        return self.integers([value] * WIDTH)

    def add(self, a: Any, b: Any) -> Any:
        return self.ir.fadd(a, b, flags=["contract"])

    def subtract(self, a: Any, b: Any) -> Any:
        return self.ir.fsub(a, b, flags=["contract"])

    def multiply(self, a: Any, b: Any) -> Any:
        return self.ir.fmul(a, b, flags=["contract"])

    def maximum(self, a: Any, b: Any) -> Any:
        return self.ir.select(self.ir.fcmp_ordered(">", a, b), a, b)

    def polynomial(self, x: Any, coefficients: list[float]) -> Any:
        result = self.real(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            result = self.add(self.multiply(result, x), self.real(coefficient))
        return result

    def nearest(self, x: Any) -> Any:
        return _call(self.ir, f"llvm.rint.v{WIDTH}f{self.dtype.bitwidth}", self.floats, [x])

    def exp2_fraction(self, x: Any) -> Any:
        return self.polynomial(x, [math.log(2) ** n / math.factorial(n) for n in range(8 if self.is_single else 14)])

    def scaled(self, value: Any, x: Any) -> Any:
        if not (self.is_single and _HAS_AVX512):
            return self.multiply(value, self.exp2_whole(x))
        arguments = [value, x, value, ir.IntType(WIDTH)(-1), ir.IntType(32)(_CURRENT_ROUNDING)]
        return _call(self.ir, "llvm.x86.avx512.mask.scalef.ps.512", self.floats, arguments)

    def exp2_whole(self, x: Any) -> Any:
        # The sum leaves x + bias in the low bits, from where a shift moves it into the exponent. The factor 4 and the
        # integer maximum move work off the adders, which are the bottleneck.
        offset = 2**self.mantissa_bits + self.bias
        low_bits = self.ir.bitcast(self.add(self.multiply(x, self.real(4)), self.real(4 * offset)), self.integers)
        # Below half the exponent's range a term changes no sum, and the floor keeps products clear of subnormals.
        floor = self.ir.bitcast(self.real(4 * (offset - self.bias // 2)), self.integers)
        low_bits = self.ir.select(self.ir.icmp_signed(">", low_bits, floor), low_bits, floor)
        return self.ir.bitcast(self.ir.shl(low_bits, self.integer(self.mantissa_bits)), self.floats)

    def exponent(self, x: Any) -> Any:
        field = self.ir.lshr(self.ir.bitcast(x, self.integers), self.integer(self.mantissa_bits))
        return self.ir.sitofp(self.ir.sub(field, self.integer(self.bias)), self.floats)

    def mantissa(self, x: Any) -> Any:
        fraction = self.ir.and_(self.ir.bitcast(x, self.integers), self.integer(2**self.mantissa_bits - 1))
        return self.ir.bitcast(self.ir.or_(fraction, self.integer(self.bias << self.mantissa_bits)), self.floats)

    def log_mantissa(self, x: Any) -> Any:
        # log x = 2·atanh((x - 1)/(x + 1))
        ratio = self.ir.fdiv(self.subtract(x, self.real(1)), self.add(x, self.real(1)))
        series = [2 / (2 * n + 1) for n in range(7 if self.is_single else 17)]
        return self.multiply(ratio, self.polynomial(self.multiply(ratio, ratio), series))


def _typed(emit: Callable, *kinds: Any) -> Any:
    """The signature and the code of an operation on lanes, whose scalar operands are repeated in each lane."""
    lanes = next(kind for kind in kinds if isinstance(kind, Lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emitter = _Emitter(context, builder, lanes)
        return emit(emitter, *map(emitter.vector, values, signature.args))

    return lanes(*kinds), generate


def _unary(emit: Callable) -> Any:
    return intrinsic(lambda _, x: _typed(emit, x))


def _binary(emit: Callable, symbol: Callable | None = None) -> Any:
    operation = intrinsic(lambda _, a, b: _typed(emit, a, b))
    if symbol:
        overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if Lanes in (type(a), type(b)) else None)
    return operation


_binary(_Emitter.add, operator.add)
_binary(_Emitter.subtract, operator.sub)
_binary(_Emitter.multiply, operator.mul)
maximum = _binary(_Emitter.maximum)
nearest = _unary(_Emitter.nearest)
exp2_fraction = _unary(_Emitter.exp2_fraction)  # 2^x for |x| ≤ 1/2
scaled = _binary(_Emitter.scaled)  # a·2^b for whole b ≤ 0
exponent = _unary(_Emitter.exponent)  # x = mantissa·2^exponent, for x > 0
mantissa = _unary(_Emitter.mantissa)
log_mantissa = _unary(_Emitter.log_mantissa)  # log x for 1 ≤ x < 2


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type = signature.args[0]
    vector = context.get_value_type(Lanes(array_type.dtype))
    data = context.make_array(array_type)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]], inbounds=True), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`WIDTH` values of a contiguous array, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def load_message(_: Any, array: Any, start: Any, alphabet: Any) -> Any:
    """A tuple of consecutive lanes, as long as the tuple ``alphabet``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, signature, values)
        loaded = [builder.load(cgutils.gep(builder, first, index), align=4) for index in range(len(alphabet))]
        return context.make_tuple(builder, signature.return_type, loaded)

    return types.UniTuple(Lanes(array.dtype), len(alphabet))(array, types.intp, alphabet), generate


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write lanes, or a scalar in each lane, to a contiguous array from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _Emitter(context, builder, Lanes(array.dtype)).vector(values[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Set this thread's control word, and return the old one. Only `scaled` on AVX-512 needs that."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _HAS_AVX512:
            return values[0]
        old, new = (cgutils.alloca_once_value(builder, values[0]) for _ in range(2))
        for name, word in (("stmxcsr", old), ("ldmxcsr", new)):
            _call(builder, f"llvm.x86.sse.{name}", ir.VoidType(), [builder.bitcast(word, cgutils.voidptr_t)])
        return builder.load(old)

    return types.uint32(types.uint32), generate
