"""Symbol log-probabilities, and the bit LLRs that follow from them."""

from collections.abc import Callable

import tensorflow as tf

from ...system.constellation import bit_labels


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
    llrs = []
    for place, bits in enumerate(bit_labels(logits.shape[1]).T):
        others = logits if prior is None else logits + prior_logits(prior, logits.shape[1], left_out=place)
        symbols = list(zip(tf.unstack(others, axis=1), bits, strict=True))
        one, zero = (log_sum([symbol for symbol, bit in symbols if bit == value], exact) for value in (1, 0))
        llrs.append(one - zero)
    return in_message_order(llrs)


def in_message_order(llrs: list[tf.Tensor]) -> tf.Tensor:
    """Interleave one tensor [variables, frames, blocks] for each bit to [frames, variables, blocks·log2(M)]."""
    by_frame = tf.transpose(tf.stack(llrs, axis=-1), [1, 0, 2, 3])
    return tf.reshape(by_frame, [-1, llrs[0].shape[0], llrs[0].shape[2] * len(llrs)])


def prior_logits(llrs: tf.Tensor, size: int, left_out: int | None = None) -> tf.Tensor:
    """Return the logits [variables, M, frames, blocks] of independent bits with these LLRs.

    The likeliest symbol gets exactly 0, so that adding a large prior costs a small likelihood no digits.
    """
    labels = bit_labels(size)
    by_user = tf.transpose(llrs, [1, 0, 2])[:, None]
    logits = tf.zeros_like(by_user[..., :: labels.shape[1]])
    for place, bits in enumerate(labels.T):
        if place != left_out:
            logits += tf.minimum(by_user[..., place :: labels.shape[1]] * (2.0 * bits[:, None, None] - 1), 0)
    return logits


def decoded_logits(logits: tf.Tensor, decoder: Callable[[tf.Tensor], tf.Tensor], exact: bool) -> tf.Tensor:
    """Pass symbol logits [variables, M, frames, blocks] through a decoder of their bits' LLRs, and return new
    logits.
    """
    llrs = tf.cast(decoder(logits_to_llrs(logits, exact)), logits.dtype)
    labels = tf.constant(bit_labels(logits.shape[1]), llrs.dtype)
    by_block = tf.reshape(llrs, [-1, llrs.shape[1], llrs.shape[2] // labels.shape[1], labels.shape[1]])
    return tf.einsum("fvqb,mb->vmfq", by_block, labels)


def bits_to_indices(bits: tf.Tensor, size: int) -> tf.Tensor:
    """Return the symbol indices [frames, variables, blocks] of bits [frames, variables, blocks·log2(M)]."""
    width = size.bit_length() - 1
    whole = tf.cast(bits, tf.int32)
    return tf.add_n([whole[:, :, place::width] * 2 ** (width - 1 - place) for place in range(width)])


def hard_bits(llrs: tf.Tensor) -> tf.Tensor:
    """Return 1 where an LLR is positive, and 0 elsewhere. A NaN stays a NaN, which Sionna would turn into 0."""
    return tf.where(tf.math.is_nan(llrs), llrs, tf.cast(llrs > 0, llrs.dtype))
