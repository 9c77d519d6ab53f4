"""Symbol log-probabilities, and the bit LLRs that follow from them."""

from collections.abc import Callable

import tensorflow as tf

from ...codebook.codewords import bit_labels
from .compiling import stored
from .tensors import lengths_of

# XLA is fastest with one operation for each symbol. For more symbols than this, compiling those takes too long.
MOST_UNROLLED = 16


def log_sum(terms: list[tf.Tensor], exact: bool) -> tf.Tensor:
    """Return ``log Σ exp`` of tensors with one shape, or their maximum if not ``exact``.

    XLA fuses these element-wise operations far better than a reduction.
    """
    top = terms[0]
    for term in terms[1:]:
        top = tf.maximum(top, term)
    if not exact or len(terms) == 1:
        return top
    if len(terms) == 2:
        # The larger term's exp is 1. At a tie the maximum and the minimum must pass the gradient to different terms.
        return top + tf.math.log(1 + tf.exp(tf.maximum(tf.minimum(terms[1], terms[0]) - top, -60.0)))
    top = tf.stop_gradient(top)
    # The floor changes no sum, and keeps exp clear of subnormal results, which are slow.
    return top + tf.math.log(tf.add_n([tf.exp(tf.maximum(term - top, -60.0)) for term in terms]))


def logits_to_llrs(logits: tf.Tensor, exact: bool, prior: tf.Tensor | None = None) -> tf.Tensor:
    """Return the LLRs [frames, variables, blocks·log2(M)] of logits [variables, M, frames, blocks].

    A positive LLR means 1. With prior LLRs in the shape of the result, each bit uses the priors of the other bits of
    its symbol, but not its own. Sionna's `SymbolLogits2LLRs` needs the symbols on the last axis, which would end the
    vectorisation over blocks.
    """
    width = logits.shape[1].bit_length() - 1
    priors = None if prior is None else _by_place(prior, width)
    return in_message_order(stored(*_bit_llrs(logits, exact, priors)))


def _bit_llrs(logits: tf.Tensor, exact: bool, priors: list[tf.Tensor] | None) -> list[tf.Tensor]:
    """Return the LLRs [variables, frames, blocks] of each bit of the symbols, given each bit's `_by_place` priors."""
    size = logits.shape[1]
    if size > MOST_UNROLLED:
        return _in_two_halves(logits, exact, priors)
    llrs = []
    for place, bits in enumerate(bit_labels(size).T):
        others = logits if priors is None else logits + _from_bits(priors, left_out=place)
        symbols = list(zip(tf.unstack(others, axis=1), bits, strict=True))
        one, zero = (log_sum([symbol for symbol, bit in symbols if bit == value], exact) for value in (1, 0))
        llrs.append(one - zero)
    return llrs


def _in_two_halves(logits: tf.Tensor, exact: bool, priors: list[tf.Tensor] | None) -> list[tf.Tensor]:
    """Do what `_bit_llrs` does. Each half of the bits first sums the other half out, which leaves √M symbols."""
    variables, size, frames, blocks = lengths_of(logits)
    middle = size.bit_length() // 2
    table = tf.reshape(logits, [variables, 2**middle, size >> middle, frames, blocks])
    first, last = (None, None) if priors is None else (priors[:middle], priors[middle:])
    llrs = []
    for own, other, axis in ((first, last, 2), (last, first, 1)):
        weighted = table if other is None else table + tf.expand_dims(_from_bits(other), 3 - axis)
        llrs += _bit_llrs(log_sum(tf.unstack(weighted, axis=axis), exact), exact, own)
    return llrs


def in_message_order(llrs: list[tf.Tensor]) -> tf.Tensor:
    """Interleave one tensor [variables, frames, blocks] for each bit to [frames, variables, blocks·log2(M)]."""
    by_frame = tf.transpose(tf.stack(llrs, axis=-1), [1, 0, 2, 3])
    return tf.reshape(by_frame, [-1, llrs[0].shape[0], llrs[0].shape[2] * len(llrs)])


def prior_logits(llrs: tf.Tensor, size: int) -> tf.Tensor:
    """Return the logits [variables, M, frames, blocks] of independent bits with these LLRs.

    The likeliest symbol gets exactly 0, so that adding a large prior costs a small likelihood no digits.
    """
    return _from_bits(_by_place(llrs, size.bit_length() - 1))


def _by_place(llrs: tf.Tensor, width: int) -> list[tf.Tensor]:
    """Split LLRs [frames, variables, blocks·width] by their place in a symbol.

    Each part is [variables, 1, frames, blocks].
    """
    by_user = tf.transpose(llrs, [1, 0, 2])[:, None]
    return [by_user[..., place::width] for place in range(width)]


def _from_bits(llrs: list[tf.Tensor], left_out: int | None = None) -> tf.Tensor:
    logits = tf.zeros_like(llrs[0])
    for place, bits in enumerate(bit_labels(2 ** len(llrs)).T):
        if place != left_out:
            logits += tf.minimum(llrs[place] * (2.0 * bits[:, None, None] - 1), 0)
    return logits


def decoded_logits(logits: tf.Tensor, decoder: Callable[[tf.Tensor], tf.Tensor], exact: bool) -> tf.Tensor:
    """Return the logits [variables, M, frames, blocks] after their bits' LLRs have passed through a decoder."""
    llrs = tf.cast(decoder(logits_to_llrs(logits, exact)), logits.dtype)
    labels = tf.constant(bit_labels(logits.shape[1]), llrs.dtype)
    by_block = tf.reshape(llrs, [-1, llrs.shape[1], llrs.shape[2] // labels.shape[1], labels.shape[1]])
    return tf.einsum("fvqb,mb->vmfq", by_block, labels)


def bits_to_indices(bits: tf.Tensor, size: int) -> tf.Tensor:
    """Return the symbol indices [frames, variables, blocks] of bits [frames, variables, blocks·log2(M)]."""
    width = size.bit_length() - 1
    whole = tf.cast(bits, tf.int32)
    return stored(tf.add_n([whole[:, :, place::width] * 2 ** (width - 1 - place) for place in range(width)]))[0]


def hard_bits(llrs: tf.Tensor) -> tf.Tensor:
    """Return 1 where an LLR is positive, and 0 elsewhere. A NaN stays a NaN, which Sionna would turn into 0."""
    return tf.where(tf.math.is_nan(llrs), llrs, tf.cast(llrs > 0, llrs.dtype))
