"""SIMD vectors for Numba: one value for each of `WIDTH` blocks or codewords, held in registers.

LLVM maps the vectors onto whatever the processor has (AVX-512, AVX2, NEON). A run is several vectors, on which an
operation works side by side: the processor then has other work while one result is under way.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.registry import cpu_target

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Signature

# This is the processor that Numba compiles for. With NUMBA_CPU_NAME, it is not the one of this machine.
_TRIPLE, _, _FEATURES = cpu_target.target_context.codegen().magic_tuple()
_IS_X86 = _TRIPLE.startswith("x86_64")
_HAS_AVX512 = "+avx512f" in _FEATURES
# With vectors of two registers each, a message would no longer fit in AVX2's sixteen.
WIDTH = 16 if _HAS_AVX512 else 8
# The length of a run that keeps the processor busy through a long chain of operations.
BUNDLE = (0, 0, 0, 0)
_CURRENT_ROUNDING = 4
# x86's control word: the default, with subnormal results and inputs taken as zero.
FLUSH_SUBNORMALS = 0x1F80 | 0x8040
# Inside a kernel, a value of the Numba type `Lanes`. Python never sees one, so it has no class.
Vector: TypeAlias = Any
# The LLVM values of a run, or one value that is used with each vector of a run.
_Code: TypeAlias = ir.Value | list[ir.Value]
# What defines an intrinsic: its signature, and the function that writes its instructions.
_Typed: TypeAlias = tuple["Signature", Callable[..., ir.Value]]


def _intrinsic(define: Callable[..., _Typed]) -> Callable[..., Vector]:
    """Return a function for use in kernels. Its callers leave out the first parameter, which is Numba's own."""
    return extending.intrinsic(define)


class Lanes(types.Type):
    """The Numba type of a run of vectors of `WIDTH` floats."""

    def __init__(self, dtype: types.Type, count: int = 1) -> None:
        if not isinstance(dtype, types.Float):
            raise TypeError(f"Lanes hold floats; got {dtype}.")
        self.dtype = dtype
        self.count = count
        super().__init__(f"Lanes({count} x {WIDTH} x {dtype})")


@extending.register_model(Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH)
        super().__init__(manager, lanes, ir.ArrayType(vector, lanes.count))


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.declare_intrinsic(name, fnty=signature), arguments)


def _unpacked(builder: ir.IRBuilder, run: ir.Value) -> list[ir.Value]:
    return [builder.extract_value(run, index) for index in range(run.type.count)]


def _packed(builder: ir.IRBuilder, vectors: Sequence[ir.Value]) -> ir.Value:
    run = ir.ArrayType(vectors[0].type, len(vectors))(ir.Undefined)
    for index, vector in enumerate(vectors):
        run = builder.insert_value(run, vector, index)
    return run


class _ForEach:
    """An instruction builder for lists of vectors. An operand that is not a list is used with each vector."""

    def __init__(self, builder: ir.IRBuilder, count: int) -> None:
        self._builder = builder
        self._count = count

    def __getattr__(self, name: str) -> Callable:
        emit = partial(_call, self._builder) if name == "call" else getattr(self._builder, name)
        return lambda *operands, **options: [
            emit(*(each[index] if isinstance(each, list) else each for each in operands), **options)
            for index in range(self._count)
        ]


class _Emitter:
    """Writes the instructions for one type of lanes."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder, lanes: Lanes) -> None:
        self.context = context
        self.builder = builder
        self.ir = _ForEach(builder, lanes.count)
        self.lanes = lanes
        self.floats = context.get_value_type(lanes).element
        self.integers = ir.VectorType(ir.IntType(lanes.dtype.bitwidth), WIDTH)
        self.is_single = lanes.dtype.bitwidth == 32
        self.mantissa_bits, self.bias = (23, 127) if self.is_single else (52, 1023)

    def operand(self, value: ir.Value, kind: types.Type) -> _Code:
        """Return the vectors of a run, or the single vector that is used with all of them."""
        if isinstance(kind, Lanes):
            vectors = _unpacked(self.builder, value)
            return vectors if kind.count > 1 else vectors[0]
        scalar = self.context.cast(self.builder, value, kind, self.lanes.dtype)
        first = self.builder.insert_element(self.real(0), scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def real(self, value: float) -> _Code:
        return self.floats([float(value)] * WIDTH)

    def integer(self, value: int) -> _Code:
        return self.integers([value] * WIDTH)

    def add(self, a: _Code, b: _Code) -> _Code:
        return self.ir.fadd(a, b, flags=["contract"])

    def subtract(self, a: _Code, b: _Code) -> _Code:
        return self.ir.fsub(a, b, flags=["contract"])

    def multiply(self, a: _Code, b: _Code) -> _Code:
        return self.ir.fmul(a, b, flags=["contract"])

    def divide(self, a: _Code, b: _Code) -> _Code:
        return self.ir.fdiv(a, b)

    def maximum(self, a: _Code, b: _Code) -> _Code:
        return self.ir.select(self.ir.fcmp_ordered(">", a, b), a, b)

    def minimum(self, a: _Code, b: _Code) -> _Code:
        return self.ir.select(self.ir.fcmp_ordered("<", a, b), a, b)

    def falls_short(self, a: _Code, b: _Code) -> _Code:
        return self.ir.select(self.ir.fcmp_unordered("<", a, b), self.real(1), self.real(0))

    def polynomial(self, x: _Code, coefficients: list[float]) -> _Code:
        def horner(x: _Code, coefficients: list[float]) -> _Code:
            return reduce(
                lambda so_far, term: self.add(self.multiply(so_far, x), term), map(self.real, coefficients[::-1])
            )

        # The even and the odd terms make two chains of half the length.
        even, odd = (horner(self.multiply(x, x), coefficients[first::2]) for first in (0, 1))
        return self.add(self.multiply(odd, x), even)

    def nearest(self, x: _Code) -> _Code:
        return self.ir.call(f"llvm.rint.v{WIDTH}f{self.lanes.dtype.bitwidth}", self.floats, x)

    def exp2_fraction(self, x: _Code) -> _Code:
        # Interpolation at Chebyshev's nodes needs fewer terms than Taylor's series. The 1 keeps 2^0 exact.
        nodes = np.polynomial.chebyshev.chebpts1(6 if self.is_single else 12) / 2
        rest = np.linalg.solve(np.vander(nodes, increasing=True), np.expm1(np.log(2) * nodes) / nodes)
        return self.polynomial(x, [1.0, *rest])

    def exp2(self, x: _Code, whole: _Code) -> _Code:
        x = self.maximum(self.ir.fsub(self.real(1 - self.bias), whole), x)
        offset = self.ir.fadd(self.real(2**self.mantissa_bits + self.bias), whole)
        # The sum rounds x, and leaves the exponent's field in the low bits, from where a shift moves it into place.
        rounded = self.ir.fadd(x, offset)
        power = self.ir.shl(self.ir.bitcast(rounded, self.integers), self.integer(self.mantissa_bits))
        fraction = self.subtract(x, self.ir.fsub(rounded, offset))
        return self.multiply(self.exp2_fraction(fraction), self.ir.bitcast(power, self.floats))

    def scaled(self, value: _Code, x: _Code) -> _Code:
        if self.is_single and _HAS_AVX512:
            arguments = [value, x, value, ir.IntType(WIDTH)(-1), ir.IntType(32)(_CURRENT_ROUNDING)]
            return self.ir.call("llvm.x86.avx512.mask.scalef.ps.512", self.floats, *arguments)
        # Below half the exponent's range a term changes no sum, and the floor keeps products clear of subnormals.
        low_bits = self.add(self.maximum(x, self.real(-(self.bias // 2))), self.real(2**self.mantissa_bits + self.bias))
        power = self.ir.shl(self.ir.bitcast(low_bits, self.integers), self.integer(self.mantissa_bits))
        return self.multiply(value, self.ir.bitcast(power, self.floats))

    def exponent(self, x: _Code) -> _Code:
        field = self.ir.lshr(self.ir.bitcast(x, self.integers), self.integer(self.mantissa_bits))
        return self.ir.sitofp(self.ir.sub(field, self.integer(self.bias)), self.floats)

    def mantissa(self, x: _Code) -> _Code:
        fraction = self.ir.and_(self.ir.bitcast(x, self.integers), self.integer(2**self.mantissa_bits - 1))
        return self.ir.bitcast(self.ir.or_(fraction, self.integer(self.bias << self.mantissa_bits)), self.floats)

    def log2(self, x: _Code) -> _Code:
        # log m = 2·atanh((m - 1)/(m + 1))
        ratio = self.divide(self.subtract(self.mantissa(x), self.real(1)), self.add(self.mantissa(x), self.real(1)))
        series = [2 / np.log(2) / (2 * n + 1) for n in range(7 if self.is_single else 17)]
        return self.add(self.exponent(x), self.multiply(ratio, self.polynomial(self.multiply(ratio, ratio), series)))


def _typed(emit: Callable, *kinds: types.Type) -> _Typed:
    """Return the signature and the code of an operation. A scalar or a single vector is used with a whole run."""
    lanes = max((kind for kind in kinds if isinstance(kind, Lanes)), key=lambda kind: kind.count)

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence) -> ir.Value:
        emitter = _Emitter(context, builder, lanes)
        return _packed(builder, emit(emitter, *map(emitter.operand, values, signature.args)))

    return lanes(*kinds), generate


def _unary(emit: Callable) -> Callable[..., Vector]:
    return _intrinsic(lambda _, x: _typed(emit, x))


def _binary(emit: Callable) -> Callable[..., Vector]:
    return _intrinsic(lambda _, a, b: _typed(emit, a, b))


def _define(symbol: Callable, emit: Callable) -> None:
    """Give an operator a meaning for lanes. Numba's `overload` would compile a function for each pair of types."""

    def result(a: types.Type, b: types.Type) -> Lanes | None:
        return _typed(emit, a, b)[0].return_type if Lanes in (type(a), type(b)) else None

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence) -> ir.Value:
        return _typed(emit, *signature.args)[1](context, builder, signature, values)

    extending.type_callable(symbol)(lambda _: result)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        extending.lower_builtin(symbol, *kinds)(generate)


def _reduction(emit: Callable) -> Callable[..., Vector]:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence) -> ir.Value:
        vectors = [[vector] for vector in _unpacked(builder, values[0])]
        emitter = _Emitter(context, builder, signature.return_type)
        return _packed(builder, reduce(partial(emit, emitter), vectors))

    return _intrinsic(lambda _, run: (Lanes(run.dtype)(run), generate))


_define(operator.add, _Emitter.add)
_define(operator.sub, _Emitter.subtract)
_define(operator.mul, _Emitter.multiply)
_define(operator.truediv, _Emitter.divide)
maximum, minimum = _binary(_Emitter.maximum), _binary(_Emitter.minimum)  # b if either is NaN
falls_short = _binary(_Emitter.falls_short)  # 0 where a ≥ b, and else 1
nearest = _unary(_Emitter.nearest)
exp2 = _binary(_Emitter.exp2)  # 2^(a + b) for whole b, and at least the smallest normal number
exp2_fraction = _unary(_Emitter.exp2_fraction)  # 2^x for |x| ≤ 1/2
scaled = _binary(_Emitter.scaled)  # a·2^b for whole b ≤ 0
exponent = _unary(_Emitter.exponent)  # x = mantissa·2^exponent, for x > 0
mantissa = _unary(_Emitter.mantissa)
log2 = _unary(_Emitter.log2)
# Over the vectors of a run.
total = _reduction(_Emitter.add)
largest = _reduction(_Emitter.maximum)
smallest = _reduction(_Emitter.minimum)


def _addresses(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence, count: int) -> list:
    array_type = signature.args[0]
    vector = context.get_value_type(Lanes(array_type.dtype)).element
    data = context.make_array(array_type)(context, builder, values[0]).data
    first = builder.bitcast(builder.gep(data, [values[1]], inbounds=True), vector.as_pointer())
    return [builder.gep(first, [ir.IntType(32)(index)]) for index in range(count)]


def _loaded(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence) -> ir.Value:
    addresses = _addresses(context, builder, signature, values, signature.return_type.count)
    return _packed(builder, [builder.load(address, align=4) for address in addresses])


@_intrinsic
def load(_: object, array: types.Array, start: types.Integer) -> _Typed:
    """Load `WIDTH` values of a contiguous array, from a flat index on."""
    return Lanes(array.dtype)(array, types.intp), _loaded


@_intrinsic
def load_run(_: object, array: types.Array, start: types.Integer, length: types.BaseTuple) -> _Typed:
    """Load as many consecutive vectors as the tuple ``length`` has items."""
    return Lanes(array.dtype, len(length))(array, types.intp, length), _loaded


@_intrinsic
def store(_: object, array: types.Array, start: types.Integer, value: types.Type) -> _Typed:
    """Write lanes, or a scalar in each lane, to a contiguous array from a flat index on."""
    lanes = value if isinstance(value, Lanes) else Lanes(array.dtype)

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence) -> ir.Value:
        emitter = _Emitter(context, builder, lanes)
        addresses = _addresses(context, builder, signature, values, lanes.count)
        emitter.ir.store(emitter.operand(values[2], signature.args[2]), addresses, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@_intrinsic
def swap_float_mode(_: object, mode: types.Integer) -> _Typed:
    """Set this thread's control word, and return the old one. Only x86 is slow on subnormal numbers."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence) -> ir.Value:
        if not _IS_X86:
            return values[0]
        with builder.goto_entry_block():
            old, new = (builder.alloca(values[0].type) for _ in range(2))
        builder.store(values[0], new)
        for name, word in (("stmxcsr", old), ("ldmxcsr", new)):
            _call(builder, f"llvm.x86.sse.{name}", ir.VoidType(), builder.bitcast(word, ir.IntType(8).as_pointer()))
        return builder.load(old)

    return types.uint32(types.uint32), generate
