"""Expectation propagation (EP) as a receiver of your own.

python -m sionna_rsscma.eval --plugin tutorials/ep.py --set alpha=0 --sweep receiver=sic,ep --sweep ebno_db=5:20:5
"""

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import SymbolLogits2LLRs

import sionna_rsscma as rs


def power(z):
    return tf.math.real(z) ** 2 + tf.math.imag(z) ** 2


@rs.register_receiver("ep")
def ep(encoder, damping: float = 0.3, num_iter: int = 10):
    """EP over the J private symbols and the K common ones. `damping` is the part of each old message that is kept."""
    if not 0 <= damping < 1:
        raise ValueError(f"damping must be at least 0 and below 1; got {damping}.")
    if encoder.frame.is_uplink or encoder.frame.num_tx_ant > 1:
        raise ValueError("This EP needs one channel that all streams share: a downlink with one transmit antenna.")
    frame, book, real, cplx = encoder.frame, encoder.frame.codebook, encoder.rdtype, encoder.cdtype
    J, M, K = book.codewords.shape
    common = np.eye(K)[:, None] * rs.system.qam_points(M)[:, None]  # common symbol k is a user on resource k alone
    to_llrs = SymbolLogits2LLRs("app", book.bits_per_symbol, precision=encoder.precision)

    def by_block(grid):  # [batch, num_rx, symbols, subcarriers] as [K, frames, blocks]
        return tf.transpose(
            tf.gather(tf.reshape(grid, [-1, frame.data_mask.size]), frame.block_res.T, axis=1), [1, 0, 2]
        )

    def detect(y, h_hat, err_var, no, private_share):
        # Combine the antennas into z = Σ x + noise.
        h, weight = h_hat[:, :, :, 0, 0], tf.broadcast_to(1 / (no + err_var), h_hat.shape)[:, :, :, 0, 0]
        noise = 1 / by_block(tf.reduce_sum(weight * power(h), 2) + 1e-12)
        z = by_block(tf.reduce_sum(tf.cast(weight, cplx) * tf.math.conj(h) * y, 2)) * tf.cast(noise, cplx)
        amplitudes = tf.repeat(encoder.amplitudes(private_share)[::-1], [J, K], axis=0)
        # Reading the codewords in each call lets a design train them through this detector.
        alphabets = tf.concat([encoder.codewords, tf.constant(common, cplx)], 0)[..., None, None]
        x = alphabets * tf.cast(amplitudes, cplx)[:, None, None, None]  # [J + K, M, K, 1, blocks]

        # Each symbol tells each resource a Gaussian (mean, var), as [J + K, K, frames, blocks].
        def iterate(mean, var, _):
            # A resource answers with what is left of z without the others.
            rest, doubt = z - (tf.reduce_sum(mean, 0) - mean), noise + tf.nn.relu(tf.reduce_sum(var, 0) - var)
            logits = tf.reduce_sum((power(rest)[:, None] - power(rest[:, None] - x)) / doubt[:, None], 2)
            belief = tf.nn.softmax(logits, 1)[:, :, None]
            # Match the belief's moments, and divide that answer out. Where no Gaussian is left, nothing changes.
            m = tf.reduce_sum(tf.cast(belief, cplx) * x, 1)
            v = tf.reduce_sum(belief * power(x - m[:, None]), 1)
            gain, step = doubt / tf.maximum(doubt - v, 1e-3 * doubt), (1 - damping) * tf.cast(v < doubt, real)
            new_mean = rest + tf.cast(gain, cplx) * (m - rest)
            return mean + tf.cast(step, cplx) * (new_mean - mean), var + step * (gain * v - var), logits

        start = tf.reduce_mean(x, 1) + 0 * z, tf.reduce_mean(power(x), 1) + 0 * noise
        no_logits = tf.zeros([J + K, M, *z.shape[1:]], real)
        *_, logits = tf.while_loop(lambda *_: True, iterate, (*start, no_logits), maximum_iterations=num_iter)
        llrs = tf.reshape(to_llrs(tf.transpose(logits, [2, 0, 3, 1])), [*y.shape[:2], 1, J + K, -1])
        return frame.join((llrs[..., J:, : frame.common_length], llrs[..., :J, : frame.private_length]))

    return detect
