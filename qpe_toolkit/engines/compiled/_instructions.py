"""Two of the processor's instructions that numba does not find by itself, for kernels to call."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

#: LLVM's type for the real or the imaginary part of an amplitude.
_DOUBLE = ir.DoubleType()
#: LLVM's type for the number of a lane in a vector register.
_INDEX = ir.IntType(32)


@intrinsic
def count_ones(typing_context: Any, word: Any) -> Any:
    """Count the ones of a word."""

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    # Here ``word`` is numba's type, and calling a type gives the signature that returns it.
    return word(word), generate_code


@intrinsic(prefer_literal=True)
def rotate_amplitudes(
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
    vector_type = ir.VectorType(_DOUBLE, lanes)

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def shuffle_lanes(register: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(register, register, ir.VectorType(_INDEX, lanes)(order))

        def fill_lanes(number: Any) -> Any:
            in_first_lane = builder.insert_element(vector_type(None), number, _INDEX(0))
            return shuffle_lanes(in_first_lane, [0] * lanes)

        def multiply_lanes(left: Any, right: Any) -> Any:
            return builder.fmul(left, right, flags=["contract"])

        array, x_index, y_index, cos_argument, sin_argument = arguments[:5]
        data = context.make_array(amplitudes)(context, builder, array).data
        x_address = builder.bitcast(builder.gep(data, [x_index]), vector_type.as_pointer())
        y_address = builder.bitcast(builder.gep(data, [y_index]), vector_type.as_pointer())
        x = builder.load(x_address, typ=vector_type, align=8)
        y = builder.load(y_address, typ=vector_type, align=8)
        cosine = fill_lanes(cos_argument)
        sine = fill_lanes(sin_argument)
        if real.literal_value:
            # −i·(a + ib) = b − ia: the two parts change places, and the second its sign.
            sine = multiply_lanes(sine, vector_type([1.0, -1.0] * (lanes // 2)))
            swapped = [lane ^ 1 for lane in range(lanes)]
            added_to_x = multiply_lanes(sine, shuffle_lanes(y, swapped))
            added_to_y = multiply_lanes(sine, shuffle_lanes(x, swapped))
        else:
            added_to_x = multiply_lanes(builder.fneg(sine), y)
            added_to_y = multiply_lanes(sine, x)
        new_x = builder.fadd(multiply_lanes(cosine, x), added_to_x, flags=["contract"])
        builder.store(new_x, x_address, align=8)
        new_y = builder.fadd(multiply_lanes(cosine, y), added_to_y, flags=["contract"])
        builder.store(new_y, y_address, align=8)

    signature = types.void(amplitudes, types.int64, types.int64, cos, sin, real, count)
    return signature, generate_code
