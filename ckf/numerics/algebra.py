"""Small dense algebra as whole-row vector instructions, specialised to the dimension.

Operands are array fields of records, whose shapes are known at compile time. A vector has ``lanes`` elements and a
matrix ``size`` rows of ``lanes``; whatever lies beyond ``size`` is zero. LLVM splits a row into the registers that
the processor has. Results go to the first operand, which may also be an input unless a function says otherwise.
"""

from ckf.numerics.llvm.inverse import invert
from ckf.numerics.llvm.operations import (
    add_diagonal,
    add_matrix,
    add_moments,
    add_outer,
    add_scaled,
    apply,
    clear,
    copy,
    diagonal,
    dot,
    inner,
    multiply,
    pack,
    prefetch,
    product,
    read,
    rescale,
    round_to_single,
    unpack,
    write,
)

__all__ = [
    "add_diagonal",
    "add_matrix",
    "add_moments",
    "add_outer",
    "add_scaled",
    "apply",
    "clear",
    "copy",
    "diagonal",
    "dot",
    "inner",
    "invert",
    "multiply",
    "pack",
    "prefetch",
    "product",
    "read",
    "rescale",
    "round_to_single",
    "unpack",
    "write",
]
