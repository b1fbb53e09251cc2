"""Fields and Rice codes in a stream of bits, which fills 64-bit words from their lowest bit.

`at` is a position in bits. A writer needs zeroed words. Both writer and reader touch the word
after the last one that they use.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy import uint64
from numpy.typing import NDArray

from pqspark.signal.compiled import compiled

Words = NDArray[np.uint64]
Counts = NDArray[np.int32]

#: What a reader returns for a position when the bits make no sense.
DAMAGED = -1

BLOCK = 32  # residuals that share a Rice parameter
_PARAMETER_BITS = 5
_ALL_ZERO = 31  # in place of the parameter


@compiled
def bit_length(number: Any) -> int:
    return 64 - np.int64(leading_zeros(uint64(number)))  # type: ignore[return-value]


@compiled
def put(words: Words, at: int, value: Any, width: int) -> int:
    """Write the low `width` bits of a value, fewer than 64. Returns the position after them."""
    word, used = uint64(at >> 6), uint64(at & 63)
    field = uint64(value) & ((uint64(1) << uint64(width)) - uint64(1))
    words[word] |= field << used
    words[word + uint64(1)] = (field >> uint64(1)) >> (uint64(63) - used)
    return at + width


@compiled
def _peek(words: Words, at: int) -> np.uint64:
    word, used = uint64(at >> 6), uint64(at & 63)
    return words[word] >> used | (words[word + uint64(1)] << uint64(1)) << (uint64(63) - used)


@compiled
def get(words: Words, at: int, width: int) -> Any:
    return np.int64(_peek(words, at) & ((uint64(1) << uint64(width)) - uint64(1)))


@compiled
def get_signed(words: Words, at: int, width: int) -> Any:
    sign = 1 << (width - 1)
    return (get(words, at, width) ^ sign) - sign


@compiled
def put_residuals(words: Words, at: int, residuals: Counts) -> int:
    """Write blocks, each as its parameter k, every code's low k bits, then the rest in unary."""
    codes = np.empty(BLOCK, np.uint64)
    for first in range(0, len(residuals), BLOCK):
        size, total = min(BLOCK, len(residuals) - first), uint64(0)
        for index in range(size):
            residual = np.int64(residuals[uint64(first + index)])
            codes[index] = (residual << 1) ^ (residual >> 63)
            total += codes[index]
        if total == 0:
            at = put(words, at, _ALL_ZERO, _PARAMETER_BITS)
            continue
        # The power of two at or below the mean, so that the unary parts stay short in all.
        k = min(max(bit_length(np.int64(total) // size) - 1, 0), _ALL_ZERO - 1)
        at = put(words, at, k, _PARAMETER_BITS)
        at = _put_low_bits(words, at, codes, size, k)
        at = _put_unary(words, at, codes, size, k)
    return at


@compiled
def _put_low_bits(words: Words, at: int, codes: Words, size: int, k: int) -> int:
    held, width, mask = uint64(0), 0, uint64((1 << k) - 1)
    for index in range(size):
        if width + k > 63:
            at, held, width = put(words, at, held, width), uint64(0), 0
        held |= (codes[index] & mask) << uint64(width)
        width += k
    return put(words, at, held, width)


@compiled
def _put_unary(words: Words, at: Any, codes: Words, size: int, k: int) -> int:
    held, width = uint64(0), 0
    for index in range(size):
        zeros: Any = np.int64(codes[index] >> uint64(k))
        if width + zeros > 62:
            at, held, width, zeros = put(words, at, held, width) + zeros, uint64(0), 0, 0
        held |= uint64(1) << uint64(width + zeros)
        width += zeros + 1
    return put(words, at, held, width)


@compiled
def get_residuals(words: Words, at: int, end: int, residuals: Counts) -> int:
    """Fill `residuals` from the bits before `end`."""
    ones_at, lows = np.full(BLOCK + 1, -1, np.int32), np.empty(BLOCK, np.int32)
    for first in range(0, len(residuals), BLOCK):
        size = min(BLOCK, len(residuals) - first)
        if at < 0 or at + _PARAMETER_BITS > end:
            return DAMAGED
        k, low = get(words, at, _PARAMETER_BITS), at + _PARAMETER_BITS
        if k == _ALL_ZERO:
            residuals[first : first + size], at = 0, low
            continue
        at = low + size * k
        ahead, ones = -64, uint64(0)  # the 64 bits from `at + ahead`, less the ones already met
        for index in range(size):
            while ones == 0:
                ahead += 64
                if at + ahead >= end:
                    return DAMAGED
                ones = _peek(words, at + ahead)
            ones_at[index + 1] = ahead + np.int64(trailing_zeros(ones))
            ones &= ones - uint64(1)
        at += ones_at[size] + 1
        mask = uint64((1 << k) - 1)
        if k <= 8:  # The usual case: a word holds eight.
            for group in range(0, BLOCK, 8):
                eight = _peek(words, low + group * k)
                for index in range(8):
                    lows[group + index] = (eight >> uint64(index * k)) & mask
        else:
            for index in range(size):
                lows[index] = _peek(words, low + index * k) & mask
        for index in range(size):
            code = np.uint32((ones_at[index + 1] - ones_at[index] - 1) << k | lows[index])
            residuals[uint64(first) + uint64(index)] = (code >> 1) ^ -(code & 1)
    return at if at <= end else DAMAGED
