"""A detector of your own: LMMSE with soft interference cancellation. Tutorial 7 explains it.

python -m sionna_rsscma.eval --plugin tutorials/lmmse_ic.py --set direction=uplink --set num_rx_ant=4 --set alpha=0 \
    --sweep detector=mpa,lmmse-ic
"""

import tensorflow as tf

import sionna_rsscma as rs


def power(z):
    return tf.math.real(z) ** 2 + tf.math.imag(z) ** 2


@rs.register_detector("lmmse-ic")
def lmmse_ic(passes: int = 3):
    def detect(y, h, symbols, prior):
        logits = prior
        for _ in range(passes):
            # Each stream's mean and variance on each resource, [n, S, K].
            belief = tf.cast(tf.nn.softmax(logits), y.dtype)[..., None]
            mean = tf.reduce_sum(belief * symbols, 2)
            variance = tf.reduce_sum(belief * tf.cast(power(symbols - mean[:, :, None]), y.dtype), 2)
            # The filter C⁻¹·h of each stream, [n, K, antennas, S].
            g = tf.transpose(h, [0, 3, 1, 2])
            covariance = tf.einsum("nkas,nsk,nkbs->nkab", g, variance, tf.math.conj(g))
            w = tf.linalg.cholesky_solve(tf.linalg.cholesky(covariance + tf.eye(y.shape[1], dtype=y.dtype)), g)
            gain = tf.einsum("nkas,nkas->nsk", tf.math.conj(w), g)
            rest = y - tf.reduce_sum(h * mean[:, None], 2)
            z = tf.einsum("nkas,nak->nsk", tf.math.conj(w), rest) + gain * mean
            # Each resource gives a Gaussian likelihood of the stream's point.
            error = power(z[:, :, None] - gain[:, :, None] * symbols)
            noise = tf.maximum(tf.math.real(gain * (1 - variance * gain)), 1e-9)
            logits = prior - tf.reduce_sum(error / noise[:, :, None], 3)
        return logits

    def operations(num_antennas, symbols):
        """Count 8 real operations for each complex term of the covariance, the solver, the filters and the symbols."""
        a, (num_streams, size, num_resources) = num_antennas, symbols.shape
        return 8 * passes * num_resources * (a**3 // 3 + num_streams * (2 * a**2 + 3 * a + 3 * size))

    detect.ops = operations
    return detect
