"""The operations of ``ckf.numerics.algebra``, as LLVM instructions over whole rows."""

import functools
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ckf.numerics.llvm.vectors import (
    DOUBLE,
    INDEX,
    LANE,
    MOST_UNROLLED,
    Operand,
    bands,
    each_row,
    fused,
    lane_mask,
    leading,
    operation,
    pick,
    spread,
    sum_of_lanes,
    sum_of_products,
)

_MOST_PREFETCHED = 256


@operation(types.float64)
def dot(builder: ir.IRBuilder, left: Operand, right: Operand) -> ir.Value:
    return sum_of_lanes(builder, builder.fmul(left.load(), right.load()))


@operation(types.float64)
def inner(builder: ir.IRBuilder, left: Operand, right: Operand) -> ir.Value:
    """tr(left' right), over the rows that both have."""
    sums = [sum_of_products(one.load, other, min(left.size, right.size)) for one, other in bands(left, right)]
    return sum_of_lanes(builder, functools.reduce(builder.fadd, sums))


@operation()
def copy(builder: ir.IRBuilder, out: Operand, source: Operand) -> None:
    for row in each_row(builder, out.size if len(out.shape) == 2 else 1):
        out.store(source.load(row), row)


@operation()
def round_to_single(builder: ir.IRBuilder, values: Operand) -> None:
    """Every element of a vector or a matrix to the nearest float32."""
    for row in each_row(builder, values.size if len(values.shape) == 2 else 1):
        doubles = values.load(row)
        singles = builder.fptrunc(doubles, ir.VectorType(ir.FloatType(), values.lanes))
        values.store(builder.fpext(singles, doubles.type), row)


@operation()
def clear(builder: ir.IRBuilder, matrix: Operand) -> None:
    for row in each_row(builder, matrix.size):
        matrix.store(ir.VectorType(DOUBLE, matrix.lanes)(None), row)


@operation()
def multiply(builder: ir.IRBuilder, out: Operand, left: Operand, right: Operand) -> None:
    """Two vectors, element by element."""
    out.store(builder.fmul(left.load(), right.load()))


@operation()
def rescale(builder: ir.IRBuilder, out: Operand, matrix: Operand, vector: Operand) -> None:
    """out = diag(vector) matrix diag(vector)."""
    for target, source, scales in bands(out, matrix, vector):
        factors = scales.load()
        for row in each_row(builder, out.size):
            target.store(builder.fmul(source.load(row), builder.fmul(scales.spread(row), factors)), row)


@operation()
def add_scaled(builder: ir.IRBuilder, out: Operand, base: Operand, weight: ir.Value, vector: Operand) -> None:
    """out = base + weight vector."""
    out.store(fused(builder, spread(builder, weight, out.lanes), vector.load(), base.load()))


def _combine_rows(out: Operand, matrix: Operand, weights: Operand, row: Any) -> None:
    """A row of ``out`` = that row of ``weights`` times ``matrix``. It is stored last, since it may be an input."""
    sums = [
        (target, sum_of_products(functools.partial(factors.spread, row=row), source, matrix.size))
        for target, source, factors in bands(out, matrix, weights)
    ]
    for target, value in sums:
        target.store(value, row)


@operation()
def apply(builder: ir.IRBuilder, out: Operand, matrix: Operand, vector: Operand) -> None:
    """out = matrix' vector."""
    _combine_rows(out, matrix, vector, 0)


@operation()
def product(builder: ir.IRBuilder, out: Operand, left: Operand, right: Operand) -> None:
    """out = left right. ``out`` must not be ``right``."""
    with cgutils.for_range(builder, INDEX(out.size)) as loop:
        _combine_rows(out, right, left, loop.index)


@operation()
def add_outer(builder: ir.IRBuilder, out: Operand, base: Operand, weight: ir.Value, vector: Operand) -> None:
    """out = base + weight vector vector'."""
    for target, start, values in bands(out, base, vector):
        inside = leading(builder, values.load(), out.size - target.band.start)
        weighted = builder.fmul(spread(builder, weight, target.lanes), inside)
        for row in each_row(builder, out.size):
            target.store(fused(builder, values.spread(row), weighted, start.load(row)), row)


@operation()
def add_matrix(builder: ir.IRBuilder, out: Operand, base: Operand, weight: ir.Value, matrix: Operand) -> None:
    """out = base + weight matrix, where ``matrix`` is cut or padded to the size of ``out``."""
    for target, start, values in bands(out, base, matrix):
        weights = leading(builder, spread(builder, weight, target.lanes), out.size - target.band.start)
        for row in each_row(builder, min(out.size, matrix.size)):
            target.store(fused(builder, weights, values.load(row), start.load(row)), row)
        for row in range(matrix.size, out.size):
            target.store(start.load(row), row)


@operation()
def add_moments(
    builder: ir.IRBuilder, out: Operand, base: Operand, weight: ir.Value, cov: Operand, mean: Operand
) -> None:
    """out = base + weight (cov + mean mean'), cut or padded to the size of ``out``."""
    for target, start, matrix, vector in bands(out, base, cov, mean):
        weights = leading(builder, spread(builder, weight, target.lanes), out.size - target.band.start)
        weighted = builder.fmul(weights, vector.load())
        for row in each_row(builder, min(out.size, cov.size)):
            total = fused(builder, weights, matrix.load(row), start.load(row))
            target.store(fused(builder, vector.spread(row), weighted, total), row)
        for row in range(cov.size, out.size):
            target.store(fused(builder, vector.spread(row), weighted, start.load(row)), row)


@operation()
def add_diagonal(builder: ir.IRBuilder, out: Operand, base: Operand, weight: ir.Value, vector: Operand) -> None:
    """out = base + weight diag(vector)."""
    for target, start, values in bands(out, base, vector):
        weighted = builder.fmul(spread(builder, weight, target.lanes), values.load())
        for row in each_row(builder, out.size):
            # Adding -0 changes no number, so LLVM leaves it out.
            alone = builder.select(lane_mask(builder, row, target.band), weighted, weighted.type([-0.0] * target.lanes))
            target.store(builder.fadd(start.load(row), alone), row)


@operation()
def diagonal(builder: ir.IRBuilder, out: Operand, matrix: Operand) -> None:
    out.store(ir.VectorType(DOUBLE, out.lanes)(None))
    for row in each_row(builder, matrix.size):
        builder.store(matrix.element(row, row), out.address(row))


@operation()
def prefetch(builder: ir.IRBuilder, values: Operand, like: Operand) -> None:
    """Start to fetch the row that holds the mean and the triangle of a matrix as large as ``like``."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, LANE, LANE, LANE])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for offset in range(0, min(like.size * (like.size + 3) // 2 + 10, _MOST_PREFETCHED), 8):
        builder.call(function, [values.address(offset, ir.IntType(8)), LANE(1), LANE(3), LANE(1)])


@operation()
def read(builder: ir.IRBuilder, out: Operand, values: Operand, base: Operand, like: Operand) -> None:
    """out = base + the start of a contiguous array, as many values as the matrix ``like`` has rows."""
    start = builder.load(values.address(0, ir.VectorType(DOUBLE, like.size)), align=8)
    out.store(builder.fadd(base.load(), pick(builder, start, (min(lane, like.size) for lane in range(out.lanes)))))


@operation()
def write(builder: ir.IRBuilder, values: Operand, vector: Operand, like: Operand) -> None:
    """The reverse of ``read``."""
    start = pick(builder, vector.load(), range(like.size))
    builder.store(start, values.address(0, start.type), align=8)


def _each_element(builder: ir.IRBuilder, size: int) -> Iterator[tuple[ir.Value, ir.Value, ir.Value]]:
    """Loops over a lower triangle: the row, the column, and the place in the packed form."""
    with cgutils.for_range(builder, INDEX(size)) as rows:
        length = builder.add(rows.index, INDEX(1))
        start = builder.lshr(builder.mul(rows.index, length), INDEX(1))
        with cgutils.for_range(builder, length) as columns:
            yield rows.index, columns.index, builder.add(start, columns.index)


@operation()
def pack(builder: ir.IRBuilder, triangle: Operand, matrix: Operand) -> None:
    """Write the lower triangle, row by row, to the start of a contiguous array."""
    if matrix.size > MOST_UNROLLED:
        for down, across, place in _each_element(builder, matrix.size):
            builder.store(matrix.element(across, down), triangle.address(place))
        return
    end = matrix.size * (matrix.size + 1) // 2
    for row in range(matrix.size):
        start = row * (row + 1) // 2
        # Whole registers are quickest to store, and the next row overwrites the excess.
        values = pick(builder, matrix.load(row), range(min(row // 4 * 4 + 4, end - start)))
        builder.store(values, triangle.address(start, values.type), align=8)


@operation()
def unpack(builder: ir.IRBuilder, matrix: Operand, triangle: Operand) -> None:
    """The reverse of ``pack``."""
    if matrix.size <= MOST_UNROLLED:
        _unpack_blocks(builder, matrix, triangle)
        return
    for row in each_row(builder, matrix.size):
        matrix.store(ir.VectorType(DOUBLE, matrix.lanes)(None), row)
    for down, across, place in _each_element(builder, matrix.size):
        value = builder.load(triangle.address(place))
        builder.store(value, matrix.address(matrix.offset(down, across)))
        builder.store(value, matrix.address(matrix.offset(across, down)))


def _unpack_blocks(builder: ir.IRBuilder, matrix: Operand, triangle: Operand) -> None:
    """Works on blocks of 4 by 4, which registers can transpose."""
    size, quad = matrix.size, ir.VectorType(DOUBLE, 4)
    blocks = range((size + 3) // 4)

    def lower(row: int, block: int) -> ir.Value:
        if row >= size:
            return quad(None)
        count = min(4, row + 1 - 4 * block)
        kind = ir.VectorType(DOUBLE, 4 if row < size - 1 and size > 3 else count)
        values = builder.load(triangle.address(row * (row + 1) // 2 + 4 * block, kind), align=8)
        return pick(builder, values, (lane if lane < count else kind.count for lane in range(4)))

    def mix(left: ir.Value, right: ir.Value, lanes: list[int]) -> ir.Value:
        return builder.shuffle_vector(left, right, ir.VectorType(LANE, len(lanes))(lanes))

    quads = {}
    for down in blocks:
        for across in range(down + 1):
            rows = [lower(4 * down + row, across) for row in range(4)]
            pairs = [
                mix(rows[top], rows[top + 1], [odd, odd + 4, odd + 2, odd + 6]) for top in (0, 2) for odd in (0, 1)
            ]
            for row in range(4):
                half = row // 2 * 2
                column = mix(pairs[row % 2], pairs[row % 2 + 2], [half, half + 1, half + 4, half + 5])
                quads[4 * down + row, across] = rows[row]
                quads[4 * across + row, down] = (
                    column if across < down else mix(rows[row], column, [lane + 4 * (lane > row) for lane in range(4)])
                )
    for row in range(size):
        # Stored as wide as it will be loaded, or the load would wait for the stores to reach the cache.
        for block in range(0, matrix.lanes // 4, 2):
            values = mix(quads.get((row, block), quad(None)), quads.get((row, block + 1), quad(None)), list(range(8)))
            builder.store(values, matrix.address(row * matrix.lanes + 4 * block, values.type), align=8)
