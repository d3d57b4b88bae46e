"""Two of the processor's instructions that numba does not find by itself, for kernels to call."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


@intrinsic
def count_ones(typing_context: Any, word: Any) -> Any:
    """Count the ones of a word."""
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic(prefer_literal=True)
def turn(
    typing_context: Any, amplitudes: Any, i: Any, j: Any, cos: Any, sin: Any, real: Any, count: Any
) -> Any:
    """Rotate ``count`` amplitudes x from place i on with as many y from place j on.

    For a ``real`` group, x becomes cos·x − i·sin·y and y becomes cos·y − i·sin·x. Otherwise they
    become cos·x − sin·y and cos·y + sin·x. The last two arguments must be constants.

    Numba would take the real and imaginary parts one by one, which is up to twice as slow.
    """
    if not isinstance(real, types.Literal) or not isinstance(count, types.Literal):
        return None
    lanes = 2 * count.literal_value
    vector = ir.VectorType(_DOUBLE, lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def shuffled(value: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, lanes)(order))

        def repeated(number: Any) -> Any:
            return shuffled(builder.insert_element(vector(None), number, _INDEX(0)), [0] * lanes)

        def times(one: Any, other: Any) -> Any:
            return builder.fmul(one, other, flags=["contract"])

        data = context.make_array(amplitudes)(context, builder, arguments[0]).data
        places = [
            builder.bitcast(builder.gep(data, [k]), vector.as_pointer()) for k in arguments[1:3]
        ]
        x, y = (builder.load(place, typ=vector, align=8) for place in places)
        cosine, sine = map(repeated, arguments[3:5])
        if real.literal_value:
            # −i·(a + ib) = b − ia: the two parts change places, and the second its sign.
            sine = times(sine, vector([1.0, -1.0] * (lanes // 2)))
            crossed = [times(sine, shuffled(own, [k ^ 1 for k in range(lanes)])) for own in (y, x)]
        else:
            crossed = [times(builder.fneg(sine), y), times(sine, x)]
        for place, own, other in zip(places, (x, y), crossed, strict=True):
            builder.store(
                builder.fadd(times(cosine, own), other, flags=["contract"]), place, align=8
            )

    return types.void(amplitudes, types.int64, types.int64, cos, sin, real, count), generate
