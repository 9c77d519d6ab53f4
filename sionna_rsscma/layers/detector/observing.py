"""Everything before the MPA: from a detector's inputs to the `Observation` that a receiver works on."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..channel.direction import at_receivers, by_oscillator
from ..core.grid import on_all_subcarriers
from ..core.logits import prior_logits
from ..core.tensors import lengths_of, squared_magnitude
from ..encoder import RSSCMAEncoder
from .beliefs import Beliefs
from .combining import by_antenna, combine
from .ici import ici_variance, mean_ici
from .mpa.graph import Graph
from .observation import Observation, UplinkObservation, common_logits, uplink_common_logits


class Inputs(NamedTuple):
    """A call's checked tensors. Those that the detector has no use for are None."""

    share: tf.Tensor
    phase_noise: Any
    y: tf.Tensor
    h_hat: tf.Tensor
    err_var: tf.Tensor
    no: tf.Tensor
    cfo: Any
    bits: Any  # [batch, num_bits]
    prior: Any  # [batch, num_rx, num_bits]


class Observer:
    """Called with the inputs, and with beliefs if it is to cancel their leakage."""

    def __init__(self, encoder: RSSCMAEncoder, graph: Graph, dtype: tf.DType) -> None:
        self._encoder, self._frame, self._graph = encoder, encoder.frame, graph
        self._real = partial(tf.cast, dtype=dtype)

    def prior_llrs(self, inputs: Inputs) -> Any:
        """The common and the private messages' priors, [frames, users, bits] each."""
        if inputs.prior is None:
            return None, None
        return self._frame.split(tf.reshape(inputs.prior, [-1, self._frame.num_bits]))

    def priors(self, inputs: Inputs) -> Beliefs | None:
        """The same as logits."""
        size, messages = self._frame.codebook.size, self.prior_llrs(inputs)
        if inputs.prior is None:
            return None
        return Beliefs._make(prior_logits(llrs, size) if llrs.shape[-1] else None for llrs in messages)

    def no_beliefs(self, inputs: Inputs) -> Beliefs:
        """Those that find all symbols equally likely."""
        (batch, num_rx), frame, book = lengths_of(inputs.y)[:2], self._frame, self._frame.codebook
        layers = (book.num_resources, frame.num_common_blocks), (book.num_users, frame.num_private_blocks)
        return Beliefs._make(
            tf.zeros([users, book.size, batch * num_rx, blocks], inputs.no.dtype) if blocks else None
            for users, blocks in layers
        )

    def __call__(self, inputs: Inputs, beliefs: Beliefs | None, l_min: int) -> Observation:
        frame, encoder, real, priors = self._frame, self._encoder, self._real, self.priors(inputs)
        h, y, variance = self._without_leakage(inputs, beliefs and beliefs.plus(priors), l_min)
        seen = (self._of_uplink if frame.is_uplink else self._of_downlink)(inputs.share, y, h, variance)
        if inputs.bits is not None:
            symbols = encoder.common_symbols(frame.split(tf.repeat(inputs.bits, y.shape[1], axis=0)).common)
            seen = seen._replace(sent=tf.transpose(real(symbols), [0, 2, 1, 3]))
        return seen if priors is None else seen._replace(common_prior=priors.common, private_prior=priors.private)

    def _without_leakage(self, inputs: Inputs, beliefs: Beliefs | None, l_min: int) -> tuple[tf.Tensor, ...]:
        """The channel by oscillator, y less the leakage that is known, and the variance of all that remains."""
        frame, y, cfo, sigma = self._frame, inputs.y, inputs.cfo, inputs.phase_noise
        h_hat, err_var = (on_all_subcarriers(part, frame.resource_grid) for part in (inputs.h_hat, inputs.err_var))
        h, energy = by_oscillator(h_hat), self._real(self._encoder.sent_energy(inputs.share))
        # Each user's error weighs with what that user sends. A downlink sends 1 on average.
        weighted = err_var * energy[:, None] if frame.is_uplink else err_var
        variance = inputs.no + tf.reduce_sum(weighted, axis=(3, 4))
        if cfo is None:
            return h, y, variance
        if beliefs is None:
            return (
                h,
                y,
                variance + at_receivers(ici_variance(y, squared_magnitude(h) * energy[:, None], cfo, sigma), h_hat),
            )
        shape = [lengths_of(y)[0], h.shape[1], 1, *frame.data_mask.shape]
        mean, doubt = (tf.reshape(part, shape) for part in beliefs.moments(self._encoder, inputs.share))
        known = mean_ici(y, h * mean, cfo, l_min)
        unknown = ici_variance(known, squared_magnitude(h) * doubt, cfo, sigma)
        if sigma is not None:  # Nothing cancels what phase noise leaks.
            unknown += ici_variance(unknown, squared_magnitude(h * mean), tf.zeros_like(cfo), sigma)
        return h, y - at_receivers(known, h_hat), variance + at_receivers(unknown, h_hat)

    def _of_downlink(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> Observation:
        frame, encoder, real = self._frame, self._encoder, self._real
        combined = combine(frame, y, h, variance)
        common_amplitude, private_amplitude = map(real, encoder.amplitudes(share))
        one = tf.ones_like(common_amplitude)
        observed, gain = (
            combined * tf.stack([one, one, private_amplitude, common_amplitude])[:, None, None],
            combined[2],
        )
        points, common = real(encoder.common_points), None
        if num_common := frame.num_common_blocks:
            interference = gain**2 * real(encoder.private_power(share))[:, None]
            common = common_logits(observed[..., :num_common], points, interference[..., :num_common])
        sums = real(self._graph.sums(encoder.codewords))
        return Observation(sums, points, observed[..., : frame.num_private_blocks], common, None)

    def _of_uplink(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> Observation:
        frame, encoder, real, graph = self._frame, self._encoder, self._real, self._graph
        # A spare slot has points of zero, so any user's gain serves it.
        users = np.column_stack([np.arange(graph.num_resources), graph.user_of_edge]) % graph.num_users
        common_amplitude, private_amplitude = map(real, encoder.amplitudes(share))
        amplitudes = tf.stack(
            [tf.ones_like(common_amplitude), common_amplitude, *[private_amplitude] * graph.max_degree]
        )
        observed = by_antenna(frame, users, y, h, variance) * amplitudes[:, None, None, None]
        points, by_slot, common = real(encoder.common_points), real(graph.by_slot(encoder.codewords)), None
        if num_common := frame.num_common_blocks:
            energies = tf.reduce_mean(tf.reduce_sum(by_slot**2, axis=-1), axis=-1)
            common = uplink_common_logits(observed[..., :num_common], points, energies)
        slots = tf.reshape(
            tf.transpose(real(graph.points(encoder.codewords)), [3, 0, 1, 2]), [2, graph.num_resources, -1]
        )
        return UplinkObservation(slots, points, observed[..., : frame.num_private_blocks], common, None)
