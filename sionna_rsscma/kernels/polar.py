"""The polar decoder's CPU kernel: successive cancellation with a list, whose CRC chooses among the list's paths.

Beliefs are likelihood ratios ``P(0)/P(1)``, in which the exact rules need neither exp nor log. A row of the kernel's
memory has one value for each path of each of a few codewords, so that its loops are long enough to be vectorised.

No path is ever copied. Each node of the decoding tree gives the order in which its paths descend from those that
entered it, and its parent reads its own values in that order.
"""

import math
from typing import NamedTuple

import numpy as np

from .runtime import aligned, inlined, kernel, read_only, run_in_threads

# In nats. A bit that rate matching has left out as a known zero must outweigh any received one.
_LARGEST_INPUT, _CERTAIN = 20.0, 40.0
_MOST, _LEAST = np.float32(math.exp(_CERTAIN)), np.float32(math.exp(-_CERTAIN))
_ONE = np.float32(1)
_LEAST_ROW = 32
_MIN_BITS_A_THREAD = 2**12


class PolarCode(NamedTuple):
    """A polar code with a CRC and rate matching. Its mother code has N bits.

    Attributes:
        nodes: The start and the log2 of the size of each leaf, [leaves, 2]. A leaf is one bit, or a run of frozen ones.
        is_frozen: Whether each bit is frozen, [N].
        places: The places of the information bits without the CRC, [k].
        syndromes: What each bit of a codeword adds to the remainder of the CRC, as an integer, [N].
        sent: The bit of the mother code that each sent bit is, [n].
        start: The log-likelihood ratio ``log P(0)/P(1)`` of each bit before anything is received, [N].
    """

    nodes: np.ndarray
    is_frozen: np.ndarray
    places: np.ndarray
    syndromes: np.ndarray
    sent: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, is_frozen: np.ndarray, parities: np.ndarray, sent: np.ndarray, is_shortened: bool) -> "PolarCode":
        """Build it from the parity part [k, L] of the CRC's generator matrix. Bits that are not sent may be zeros."""
        size, (k, length) = len(is_frozen), parities.shape
        nodes, first = [], 0
        while first < size:
            stage = 0
            while not first % (2 << stage) and 2 << stage < size and is_frozen[first : first + (2 << stage)].all():
                stage += 1
            nodes.append((first, stage))
            first += 1 << stage
        free, syndromes = np.flatnonzero(~is_frozen), np.zeros(size, np.int64)
        syndromes[free] = np.vstack([parities, np.eye(length)]).astype(np.int64) @ (1 << np.arange(length))
        # The transform is its own inverse, so its transpose takes the checks from the bits to the codeword.
        for stage in range(size.bit_length() - 1):
            pairs = syndromes.reshape(-1, 2, 1 << stage)
            pairs[:, 1] ^= pairs[:, 0]
        start = np.where(np.isin(np.arange(size), sent), 0, _CERTAIN * is_shortened).astype(np.float32)
        return cls(np.array(nodes), is_frozen, free[:k], syndromes, sent.astype(np.int64), start)


class _Scratch(NamedTuple):
    """The kernel's memory. The node of 2^s bits that is under way has the rows from 2^s on, in the first three."""

    ratios: np.ndarray  # [2N rows]
    bits: np.ndarray  # [2N rows]: the node's codeword, once it is decided
    left_bits: np.ndarray  # [2N rows]: that of its left neighbour
    orders: np.ndarray  # [a row for each stage]: the order after that left neighbour
    order: np.ndarray  # [1 row]: the order after the latest node
    chances: np.ndarray  # [2 rows]: each path's probability, and that of its less likely continuation


def numba_polar(code: PolarCode, list_size: int, llrs: np.ndarray) -> np.ndarray:
    """Decode LLRs ``log P(1)/P(0)`` [codewords, n]. Each result has k bits, and then 1 if its CRC holds.

    A codeword with a NaN among its LLRs gets NaN for all its bits.
    """
    size, together = len(code.start), max(1, _LEAST_ROW // list_size)
    row = together * list_size
    results = aligned((len(llrs), len(code.places) + 1), llrs.dtype)

    def work(start: int, stop: int) -> None:
        sums = np.tile(code.start, (stop - start, 1))
        clipped = np.clip(llrs[start:stop], -_LARGEST_INPUT, _LARGEST_INPUT)
        _add_up(code.sent, clipped, sums)
        lengths = (2 * size, 2 * size, 2 * size, size.bit_length(), 1, 2)
        kinds = (np.float32, np.uint8, np.uint8, np.uint32, np.uint32, np.float64)
        scratch = _Scratch(*(aligned((n * row,), np.dtype(kind)) for n, kind in zip(lengths, kinds, strict=True)))
        _polar(code, list_size, together, scratch, read_only(np.exp(sums)), results[start:stop])

    run_in_threads(work, len(llrs), len(llrs) * size // _MIN_BITS_A_THREAD)
    results[np.isnan(llrs).any(axis=1)] = np.nan
    return results


@kernel
def _add_up(sent: np.ndarray, llrs: np.ndarray, sums: np.ndarray) -> None:
    """Undo the rate matching. A bit that was repeated gets the sum of its LLRs."""
    for word in range(len(llrs)):
        for bit in range(len(sent)):
            sums[word, sent[bit]] -= llrs[word, bit]


@inlined
def _to_left_child(scratch: _Scratch, stage: int, row: int) -> None:
    """Compute the belief about the sum of two bits, for the node of this stage."""
    length = row << stage
    out, a, b = scratch.ratios[length:], scratch.ratios[2 * length :], scratch.ratios[3 * length :]
    for i in range(length):
        out[i] = (_ONE + a[i] * b[i]) / (a[i] + b[i])


@inlined
def _to_right_child(scratch: _Scratch, stage: int, row: int) -> None:
    """Compute the belief about the second of two bits whose sum the left neighbour has decided."""
    length, order = row << stage, scratch.order
    for first in range(length, 2 * length, row):
        out, bits, kept = scratch.ratios[first:], scratch.bits[first:], scratch.left_bits[first:]
        a, b = scratch.ratios[first + length :], scratch.ratios[first + 2 * length :]
        for path in range(row):
            kept[path] = bits[path]
            of_first = a[order[path]]
            out[path] = min(max(b[order[path]] * (_ONE / of_first if bits[path] else of_first), _LEAST), _MOST)
    for path in range(row):
        scratch.orders[stage * row + path] = order[path]


@inlined
def _to_parent(scratch: _Scratch, stage: int, row: int) -> None:
    """Join the codewords of the right node of this stage and of its left neighbour."""
    length, order = row << stage, scratch.order
    for first in range(length, 2 * length, row):
        left, right = scratch.left_bits[first:], scratch.bits[first:]
        sums, copies = scratch.bits[first + length :], scratch.bits[first + 2 * length :]
        for path in range(row):
            sums[path] = left[order[path]] ^ right[path]
            copies[path] = right[path]
    earlier = scratch.orders[stage * row :]
    for path in range(row):
        order[path] = earlier[order[path]]


@inlined
def _freeze(scratch: _Scratch, stage: int, row: int) -> None:
    for first in range(row << stage, row << stage + 1, row):
        ratios, bits = scratch.ratios[first:], scratch.bits[first:]
        for path in range(row):
            scratch.chances[path] = scratch.chances[path] * (ratios[path] / (_ONE + ratios[path])) + 1e-280
            bits[path] = 0


@inlined
def _fork(scratch: _Scratch, list_size: int, row: int) -> None:
    """Continue each path with its likelier bit. Then let the best of the other continuations replace the worst."""
    chances, others, bits = scratch.chances, scratch.chances[row:], scratch.bits[row:]
    for path in range(row):
        ratio = scratch.ratios[row + path]
        share = chances[path] / (_ONE + ratio)
        chances[path], others[path] = share * max(ratio, _ONE), share * min(ratio, _ONE)
        bits[path] = ratio < _ONE
    for first in range(0, row, list_size):
        top = 0.0
        while True:
            best = worst = first
            for path in range(first, first + list_size):
                best = path if others[path] > others[best] else best
                worst = path if chances[path] < chances[worst] else worst
                top = max(top, chances[path])
            if not others[best] > chances[worst]:
                break
            chances[worst], others[best], others[worst] = others[best], 0.0, 0.0
            bits[worst], scratch.order[worst] = scratch.ratios[row + best] >= _ONE, best
        scale = 1 / top
        for path in range(first, first + list_size):
            chances[path] *= scale


@inlined
def _choose(code: PolarCode, scratch: _Scratch, paths: tuple[int, int], row: int, result: np.ndarray) -> None:
    """Write the bits of the likeliest path whose CRC holds, or of the likeliest one if none does."""
    size = len(code.start)
    codewords, u = scratch.bits[size * row :], scratch.left_bits
    likeliest, holds = -1, False
    for attempt in range(paths[1] - paths[0]):
        best = paths[0]
        for path in range(paths[0], paths[1]):
            best = path if scratch.chances[path] > scratch.chances[best] else best
        scratch.chances[best], remainder = -1.0, 0
        for bit in range(size):
            remainder ^= code.syndromes[bit] * codewords[bit * row + best]
        holds = remainder == 0
        likeliest = best if holds or not attempt else likeliest
        if holds:
            break
    for bit in range(size):
        u[bit] = codewords[bit * row + likeliest]
    half = 1
    while half < size:
        for first in range(0, size, 2 * half):
            for bit in range(first, first + half):
                u[bit] ^= u[bit + half]
        half *= 2
    for bit in range(len(code.places)):
        result[bit] = u[code.places[bit]]
    result[len(code.places)] = holds


@kernel
def _polar(
    code: PolarCode, list_size: int, together: int, scratch: _Scratch, ratios: np.ndarray, results: np.ndarray
) -> None:
    size, row = len(code.start), together * list_size
    for first in range(0, len(ratios), together):
        for word in range(together):
            received = ratios[min(first + word, len(ratios) - 1)]
            for path in range(word * list_size, (word + 1) * list_size):
                scratch.chances[path] = path == word * list_size
                for bit in range(size):
                    scratch.ratios[(size + bit) * row + path] = received[bit]
        stage = len(scratch.orders) // row - 1
        for node in range(len(code.nodes)):
            start = code.nodes[node, 0]
            if node:
                _to_right_child(scratch, stage, row)
            while stage > code.nodes[node, 1]:
                stage -= 1
                _to_left_child(scratch, stage, row)
            for path in range(row):
                scratch.order[path] = path
            if code.is_frozen[start]:
                _freeze(scratch, stage, row)
            else:
                _fork(scratch, list_size, row)
            while start >> stage & 1:
                _to_parent(scratch, stage, row)
                stage += 1
        for word in range(min(together, len(ratios) - first)):
            _choose(code, scratch, (word * list_size, (word + 1) * list_size), row, results[first + word])
