"""The innermost loop of correlation, written as vector instructions.

A compiler would load the sliding samples anew for every product, and loads are the bottleneck. Here the template is
walked in steps of one register's width, so that each step needs one new register of samples and reuses the others.

The instructions are LLVM's, made through private parts of numba. `dot_products` decides whether they can be used.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from rtdd.support.arrays import Singles
from rtdd.support.jit import kernel

_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else binding.get_host_cpu_features().flatten()
# The sums and the samples must both fit in the registers: 32 of 16 numbers with AVX-512, and else about 16 of 8.
_WIDTH, _REGISTERS = (16, 7) if "+avx512f" in _FEATURES else (8, 6)

LANES = _WIDTH * _REGISTERS
"""How many lags one call of `add_dots` covers."""
PADDING = LANES + 2 * _WIDTH
"""How far beyond its last sample `add_dots` may read."""


@intrinsic  # type: ignore[untyped-decorator]
def add_dots(context: Any, data: Any, template: Any, count: Any, sliding: Any, sums: Any, at: Any) -> Any:
    """sums[at + k] += Σᵢ data[template + i] · data[sliding + k + i], for i < count and k < LANES; all float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, out = (context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (0, 4))
        _, template, count, sliding, _, at = arguments
        vector, lane, step = ir.VectorType(ir.FloatType(), _WIDTH), ir.IntType(32), count.type(_WIDTH)

        def register(pointer: Any, index: Any, number: int) -> Any:
            place = builder.gep(pointer, [builder.add(index, count.type(number * _WIDTH))])
            return builder.bitcast(place, vector.as_pointer())

        totals = [
            cgutils.alloca_once_value(builder, builder.load(register(out, at, n), align=4)) for n in range(_REGISTERS)
        ]
        window = [cgutils.alloca_once(builder, vector) for _ in range(_REGISTERS - 1)]
        with cgutils.for_range(builder, step) as phase:
            for number, slot in enumerate(window):
                builder.store(builder.load(register(values, builder.add(sliding, phase.index), number), align=4), slot)
            with cgutils.for_range_slice(builder, phase.index, count, step) as (index, _):
                weight = builder.load(builder.gep(values, [builder.add(template, index)]))
                spread = builder.insert_element(ir.Constant(vector, None), weight, lane(0))
                spread = builder.shuffle_vector(spread, spread, ir.Constant(ir.VectorType(lane, _WIDTH), None))
                newest = builder.load(register(values, builder.add(sliding, index), _REGISTERS - 1), align=4)
                samples = [*map(builder.load, window), newest]
                for total, part in zip(totals, samples, strict=True):
                    product = builder.fmul(spread, part, flags=["contract"])
                    builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
                for slot, part in zip(window, samples[1:], strict=True):
                    builder.store(part, slot)
        for number, total in enumerate(totals):
            builder.store(builder.load(total), register(out, at, number), align=4)
        return context.get_dummy_value()

    return types.void(data, types.int64, types.int64, types.int64, sums, types.int64), generate


@kernel
def _add_dots_from_python(data: Singles, count: int, sums: Singles) -> None:
    add_dots(data, 0, count, count, sums, 0)


def gives_right_sums() -> bool:
    """Run `add_dots` on small whole numbers, whose sums are exact. Raises if it cannot be compiled."""
    count = 2 * _WIDTH + 3
    data, sums = (np.arange(2 * count + PADDING) ** 2 % 17).astype(np.float32), np.ones(LANES, np.float32)
    _add_dots_from_python(data, count, sums)
    return np.array_equal(sums, 1 + np.correlate(data[count:], data[:count])[:LANES])
