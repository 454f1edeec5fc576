"""Pieces of kernels for the 4×4 blocks of an event's unknowns: east, north, down and origin time."""

from rtdd.support.arrays import Floats
from rtdd.support.jit import piece, subroutine
from rtdd.support.quads import Quad, fused, lane, load

Block = tuple[Quad, Quad, Quad, Quad]
"""The four rows."""


@piece
def plus_outer(block: Block, ray: Quad, other: Quad) -> Block:
    """block + ray·otherᵀ, for a `ray` whose last number is 1."""
    x, y, z, t = block
    return fused(lane(ray, 0), other, x), fused(lane(ray, 1), other, y), fused(lane(ray, 2), other, z), t + other


@piece
def times_block(blocks: Floats, k: int, vector: Quad, added: Quad) -> Quad:
    """The symmetric `blocks[k]` times the vector, plus `added`."""
    added = fused(lane(vector, 1), load(blocks, 4 * k + 1), fused(lane(vector, 0), load(blocks, 4 * k), added))
    return fused(lane(vector, 3), load(blocks, 4 * k + 3), fused(lane(vector, 2), load(blocks, 4 * k + 2), added))


@subroutine
def invert_block(blocks: Floats, k: int) -> None:
    """Invert the symmetric 4×4 `blocks[k]` in place, by Gauss-Jordan. An unknown that it leaves free gets zeros."""
    for pivot in range(4):
        scale = 1 / blocks[k, pivot, pivot] if blocks[k, pivot, pivot] > 0 else 0.0
        blocks[k, pivot, pivot] = 1.0
        for j in range(4):
            blocks[k, pivot, j] *= scale
        for i in range(4):
            if i != pivot:
                factor, blocks[k, i, pivot] = blocks[k, i, pivot], 0.0
                for j in range(4):
                    blocks[k, i, j] -= factor * blocks[k, pivot, j]
