"""A Numba type for WIDTH doubles that are computed together, one draw to a lane.

LLVM does not vectorise a loop over draws whose body loops over tasks, alternatives and terms. With this
type that body is written once, as if for one draw, and every operation is a vector instruction.
The functions here exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Four AVX-512 registers, which is enough independent work to hide the latency of a multiply-add.
WIDTH = 32

type Lanes = Any
type Rows = Any  # a pointer to consecutive Lanes

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _LanesType("Lanes")


def _splat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, _INDEX(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments)


def _define(key: Any, arity: int, emit: Callable[..., Any], result: Any = _LANES) -> None:
    """Teach Numba `key` on lanes. A number among the arguments is copied to every lane."""

    def typer(*kinds: Any) -> Any:
        fits = all(kind == _LANES or isinstance(kind, types.Number) for kind in kinds)
        return result if fits and (_LANES in kinds or key is broadcast) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = (
            value if kind == _LANES else _splat(builder, context.cast(builder, value, kind, types.float64))
            for value, kind in zip(values, signature.args, strict=True)
        )
        return emit(builder, *vectors)

    # Numba reads the typer's signature, so it needs one with the right number of arguments.
    typers = {1: lambda a: typer(a), 2: lambda a, b: typer(a, b), 4: lambda a, b, c, d: typer(a, b, c, d)}
    type_callable(key)(lambda context: typers[arity])
    for choice in range(2**arity):
        kinds = [_LANES if choice >> place & 1 else types.Number for place in range(arity)]
        if choice or key is broadcast:
            lower_builtin(key, *kinds)(lower)


def _function(arity: int, emit: Callable[..., Any], result: Any = _LANES) -> Callable[..., Any]:
    def only_in_kernels(*arguments: Any) -> Any:
        raise NotImplementedError

    _define(only_in_kernels, arity, emit, result)
    return only_in_kernels


def broadcast(value: float) -> Lanes:
    raise NotImplementedError


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return _where_less(builder, a, b, b, a)


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            places = (ir.Constant(ir.VectorType(_INDEX, half), [*range(at, at + half)]) for at in (0, half))
            vector = combine(builder, *(builder.shuffle_vector(vector, vector, part) for part in places))
        return builder.extract_element(vector, _INDEX(0))

    return _function(1, emit, types.float64)


for _name, _keys in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}.items():
    for _key in _keys:
        _define(_key, 2, _arithmetic(_name))
_define(operator.neg, 1, lambda builder, a: builder.fneg(a))
_define(broadcast, 1, lambda builder, a: a)

sqrt = _function(1, lambda builder, a: _llvm(builder, f"sqrt.v{WIDTH}f64", _DOUBLES, a))
# where_less(a, b, then, otherwise). maximum and minimum keep a NaN in their first argument.
where_less = _function(4, _where_less)
maximum = _function(2, _larger)
minimum = _function(2, lambda builder, a, b: _where_less(builder, b, a, b, a))
lane_sum = _reduction(_arithmetic("fadd"))
# Between a double's lowest bits and its exponent field.


def _masked(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of `array[start]`, and a mask of the first `count` lanes."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    count = _splat(builder, values[2])
    return builder.gep(array.data, [values[1]]), builder.icmp_signed("<", _WORDS([*range(WIDTH)]), count)


def _if_whole(builder: Any, count: Any) -> Any:
    return builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH)), likely=True)


@intrinsic
def load(context: Any, array: Any, start: Any, count: Any) -> Any:
    """Up to `count` values of a contiguous array, from flat position `start`. Spare lanes repeat the first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _masked(context, builder, signature, values)
        first = _splat(builder, builder.load(address))
        vector = builder.bitcast(address, _DOUBLES.as_pointer())
        return _llvm(builder, f"masked.load.v{WIDTH}f64.p0", _DOUBLES, vector, _INDEX(8), mask, first)

    return (_LANES(array, types.int64, types.int64), emit) if array.layout == "C" else None


@intrinsic
def store(context: Any, array: Any, start: Any, count: Any, lanes: Any) -> Any:
    """Write up to `count` lanes to a contiguous array, from flat position `start`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _masked(context, builder, signature, values)
        vector = builder.bitcast(address, _DOUBLES.as_pointer())
        with _if_whole(builder, values[2]) as (whole, part):
            with whole:
                builder.store(values[3], vector, align=8)
            with part:
                _llvm(
                    builder, f"masked.store.v{WIDTH}f64.p0", ir.VoidType(), values[3], vector, _INDEX(8), mask
                )
        return context.get_dummy_value()

    return (types.none(array, types.int64, types.int64, _LANES), emit) if array.layout == "C" else None


@intrinsic
def lane_numbers(context: Any) -> Any:
    return _LANES(), lambda *_: _DOUBLES([float(lane) for lane in range(WIDTH)])
