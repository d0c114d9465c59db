"""Exact products of 8-bit matrices by ONNX Runtime, where it is installed."""

import os
import sys
from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from bwkm_spark.core.arrays import Ints

# An ONNX model of one node, y = MatMulInteger(a: uint8, b: int8), for matrices of any shape.
MODEL = (
    b'\x08\x05:>\n\x18\n\x01a\n\x01b\x12\x01y"\rMatMulInteger\x12\x01g'
    b"Z\t\n\x01a\x12\x04\n\x02\x08\x02Z\t\n\x01b\x12\x04\n\x02\x08\x03"
    b"b\t\n\x01y\x12\x04\n\x02\x08\x06B\x04\n\x00\x10\n"
)
# ONNX Runtime reports its use to Microsoft, unless this is 1 when it starts.
_NO_TELEMETRY = "ORT_DISABLE_TELEMETRY"
# The largest code with a sign.
PEAK = 127
# An x86 processor without VNNI adds pairs of products in 16 bits, which hold 2 x 255 x this.
NARROW_PEAK = 63
# The side of the matrices in the trial, which is large enough to take the usual code.
_TRIAL = 64
# Float32 holds the sum of so many products exactly, since 512 x 255 x 127 < 2^24.
_EXACT_TERMS = 512

Product = Callable[[Ints, Ints], Ints]  # of (m, d) uint8 and (d, k) int8, as int32


@cache
def integer_product(peak: int = PEAK) -> Product | None:
    """Load the product, unless it is inexact for signed codes up to `peak`, or sends telemetry."""
    if "onnxruntime" not in sys.modules:
        os.environ.setdefault(_NO_TELEMETRY, "1")
    if os.environ.get(_NO_TELEMETRY) != "1":
        return None
    try:
        import onnxruntime
    except ImportError:
        return None
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # a task has one core
    session = onnxruntime.InferenceSession(MODEL, options, providers=["CPUExecutionProvider"])

    def product(a: Ints, b: Ints) -> Ints:
        return np.asarray(session.run(None, {"a": a, "b": b})[0])

    shape = _TRIAL, _TRIAL
    largest = product(np.full(shape, 255, np.uint8), np.full(shape, peak, np.int8))
    return product if (largest == _TRIAL * 255 * peak).all() else None


def product_by_blas(a: Ints, b: Ints) -> Ints:
    """Multiply 8-bit matrices exactly by float32 BLAS, which needs no other library."""
    parts = (slice(start, start + _EXACT_TERMS) for start in range(0, len(b), _EXACT_TERMS))
    sums = (np.matmul(a[:, part], b[part], dtype=np.float32).astype(np.int32) for part in parts)
    return np.asarray(reduce(np.add, sums))
