"""The vectors of `plain` as the processor's own, built on the internals of numba and LLVM."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from napari_holefill.core.simd.plain import LANES

_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector({dtype})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    first = builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])
    return builder.bitcast(first, context.get_value_type(_Vector(kinds[0].dtype)).as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if kind == vector:
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    lane = context.cast(builder, value, kind, vector.dtype)
    return _shuffled(builder, builder.insert_element(empty, lane, _INDEX(0)), [0] * LANES)


def _is_plain(array: Any) -> bool:
    return array.layout == "C" and isinstance(array.dtype, types.Float)


def _load(_: Any, array: Any, place: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, call.args, values), align=1)

    return (_Vector(array.dtype)(array, place), build) if _is_plain(array) else None


def _store(_: Any, array: Any, place: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> None:
        lanes = _as_vector(context, builder, values[2], vector, _Vector(array.dtype))
        builder.store(lanes, _address(context, builder, call.args, values), align=1)

    return (types.none(array, place, vector), build) if _is_plain(array) else None


def _zeros_like(_: Any, array: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return context.get_constant_null(call.return_type)

    return _Vector(array.dtype)(array), build


def _lane_sum(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        (lanes,) = values
        for step in (4, 2, 1):
            lanes = builder.fadd(lanes, _shuffled(builder, lanes, [k ^ step for k in range(LANES)]))
        return builder.extract_element(lanes, _INDEX(0))

    return vector.dtype(vector), build


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
zeros_like: Any = intrinsic(_zeros_like)
lane_sum: Any = intrinsic(_lane_sum)


def _define(operation: Any, instruction: str) -> None:
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            vectors = {kind for kind in kinds if isinstance(kind, _Vector)}
            return signature(vectors.pop(), *kinds) if len(vectors) == 1 else None

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        pairs = zip(values, call.args, strict=True)
        lanes = [_as_vector(context, builder, *pair, call.return_type) for pair in pairs]
        return getattr(builder, instruction)(*lanes)

    infer_global(operation)(Typing)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(operation, *kinds)(build)


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), "f" + _name[-3:])
