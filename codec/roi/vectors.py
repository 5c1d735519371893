"""The one loop that every sample of every picture passes through, written with explicit vectors.

The compiler's own vectors take three times as long here, as they sum each cell through memory.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

COLUMNS, ROWS = 16, 4
_BYTES, _SHORTS, _INTS = (ir.VectorType(ir.IntType(bits), COLUMNS) for bits in (8, 16, 32))


@intrinsic
def compare_strip(_: Any, one: Any, other: Any, start: Any, stride: Any, tall: Any) -> Any:
    """Compares COLUMNS by ROWS samples of two planes from `start`, or twice the rows if `tall`.

    Gives the sum of the squared differences of each four columns, then the sums of the differences.
    """
    result = types.UniTuple(types.int32, COLUMNS // 2)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        planes = [
            context.make_array(kind)(context, builder, plane).data
            for kind, plane in zip((one, other), arguments, strict=False)
        ]
        first, step, is_tall = arguments[2:]

        def in_pairs(vector: Any) -> Any:
            half = vector.type.count // 2
            picks = (
                ir.VectorType(ir.IntType(32), half)(list(range(k, 2 * half, 2))) for k in (0, 1)
            )
            return builder.add(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))

        def add_rows(rows: range, squares: Any, sums: Any) -> tuple[Any, Any]:
            for row in rows:
                at = builder.add(first, builder.mul(step, step.type(row)))
                places = (
                    builder.bitcast(builder.gep(p, [at]), _BYTES.as_pointer()) for p in planes
                )
                difference = builder.sub(
                    *(builder.zext(builder.load(p, align=1), _SHORTS) for p in places)
                )
                wide = builder.sext(difference, _INTS)
                squares = builder.add(squares, in_pairs(builder.mul(wide, wide)))
                sums = builder.add(sums, difference)
            return squares, sums

        upper = add_rows(
            range(ROWS), ir.VectorType(ir.IntType(32), COLUMNS // 2)(None), _SHORTS(None)
        )
        before = builder.block
        with builder.if_then(is_tall):
            both, after = add_rows(range(ROWS, 2 * ROWS), *upper), builder.block
        squares, sums = (builder.phi(value.type) for value in upper)
        for merged, short, long in zip((squares, sums), upper, both, strict=True):
            merged.add_incoming(short, before)
            merged.add_incoming(long, after)
        totals = in_pairs(squares), in_pairs(in_pairs(builder.sext(sums, _INTS)))
        lanes = [builder.extract_element(v, ir.IntType(32)(k)) for v in totals for k in range(4)]
        return context.make_tuple(builder, result, lanes)

    return result(one, other, types.int64, types.int64, types.boolean), build
