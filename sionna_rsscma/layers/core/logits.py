"""Symbol log-probabilities, and the bit LLRs that follow from them."""

import tensorflow as tf

from ...system.frame.constellation import bit_labels


def log_sum(terms: list[tf.Tensor], exact: bool) -> tf.Tensor:
    """``log Σ exp`` of equal-shaped tensors, or their maximum. XLA fuses this far better than a reduction."""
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
    """LLRs [frames, variables, blocks·log2(M)] from logits [variables, M, frames, blocks]. Positive means 1.

    With prior LLRs of the result's shape, each bit counts those of the other bits of its symbol, and not its own.
    Sionna's `SymbolLogits2LLRs` wants the symbols on the last axis, which would cost the vectorisation over blocks.
    """
    llrs = []
    for place, bits in enumerate(bit_labels(logits.shape[1]).T):
        others = logits if prior is None else logits + prior_logits(prior, logits.shape[1], left_out=place)
        symbols = list(zip(tf.unstack(others, axis=1), bits, strict=True))
        one, zero = (log_sum([symbol for symbol, bit in symbols if bit == value], exact) for value in (1, 0))
        llrs.append(one - zero)
    return in_message_order(llrs)


def in_message_order(llrs: list[tf.Tensor]) -> tf.Tensor:
    """[frames, variables, blocks·log2(M)] from a tensor [variables, frames, blocks] for each bit of a symbol."""
    by_frame = tf.transpose(tf.stack(llrs, axis=-1), [1, 0, 2, 3])
    return tf.reshape(by_frame, [-1, llrs[0].shape[0], llrs[0].shape[2] * len(llrs)])


def prior_logits(llrs: tf.Tensor, size: int, left_out: int | None = None) -> tf.Tensor:
    """The logits of symbols whose bits are independent, with the shapes of `logits_to_llrs` reversed.

    The likeliest symbol has exactly 0, so that a large LLR costs a small likelihood no digits.
    """
    labels, by_user = bit_labels(size), tf.transpose(llrs, [1, 0, 2])[:, None]
    logits = tf.zeros_like(by_user[..., :: labels.shape[1]])
    for place, bits in enumerate(labels.T):
        if place != left_out:
            logits += tf.minimum(by_user[..., place :: labels.shape[1]] * (2.0 * bits[:, None, None] - 1), 0)
    return logits


def llrs_to_logits(llrs: tf.Tensor, size: int) -> tf.Tensor:
    """The same up to a constant, for a decoder's clipped LLRs."""
    labels = tf.constant(bit_labels(size), llrs.dtype)
    by_block = tf.reshape(llrs, [-1, llrs.shape[1], llrs.shape[2] // labels.shape[1], labels.shape[1]])
    return tf.einsum("fvqb,mb->vmfq", by_block, labels)


def bits_to_indices(bits: tf.Tensor, size: int) -> tf.Tensor:
    """Symbol indices [frames, variables, blocks] from bits [frames, variables, blocks·log2(M)]."""
    width = size.bit_length() - 1
    whole = tf.cast(bits, tf.int32)
    return tf.add_n([whole[:, :, place::width] * 2 ** (width - 1 - place) for place in range(width)])


def hard_bits(llrs: tf.Tensor) -> tf.Tensor:
    """1 where an LLR is positive, and else 0. A NaN stays one, where Sionna's `hard_decisions` would hide it as a 0."""
    return tf.where(tf.math.is_nan(llrs), llrs, tf.cast(llrs > 0, llrs.dtype))
