"""Finds the users that send in a frame of a grant-free uplink."""

from functools import partial

import numpy as np
import tensorflow as tf

from ..._support import checks
from ...system.detectors import check_blind_detection
from ...system.settings import LinkSettings
from ..core.acceleration import Accelerated, Tensors
from ..core.compiling import stored, with_xla
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import TensorLike, lengths_of, required, sum_by_halves
from ..core.tiles import map_blocks
from ..encoder import RSSCMAEncoder, check_encoder
from .detector import RSSCMADetector, by_frame, frame_size
from .front_end import Inputs, PerStreamFrontEnd

_ENTRIES_A_TILE = 2**18
_ITERATIONS = 6
# A user who always sends gets this prior LLR.
_SURE = 1e9


@register
class ActivityDetector(PhyLayer):
    """Finds which users of an uplink send in each frame, from the received grid and all users' channels.

    Silence is one more symbol of each user. On each resource element, the layer averages the likelihood
    ``exp(-‖y - Σ_j h_j·x_j‖²/σ²)`` over the symbols, once for each set of active users. A user is active in all blocks
    of a frame or in none, so those likelihoods are multiplied over the blocks. Message passing between the resources
    then gives each user's LLR. Multiply the channel of a user whose LLR is negative by 0, and call `RSSCMADetector`.

    Args:
        encoder: The `RSSCMAEncoder` of an uplink.
        activity: The prior probability that a user sends, above 0 and up to 1.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        ici_aware: Count the inter-carrier interference of all users as noise. The call then needs ``cfo``.

    Call arguments:
        - ``y``, ``h_hat``, ``err_var``, ``no``, ``private_share``, ``cfo``, ``phase_noise``: as for `RSSCMADetector`.
          ``y`` is [batch, 1, num_rx_ant, num_ofdm_symbols, fft_size], and ``h_hat`` covers the silent users too.
        - ``activity``: an optional value that replaces the layer's.

    Returns:
        ``log P(active)/P(silent)`` of each user, [batch, J].

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> from sionna_rsscma import CFOOFDMChannel, Frame, GridMapper, IndependentRayleigh
        >>> grid = ResourceGrid(1, 32, 15e3, num_tx=6)
        >>> encoder = RSSCMAEncoder(Frame(grid, alpha=0))
        >>> x = GridMapper(grid)(encoder(tf.ones([1, 1, 1, 96]))) * np.reshape([1, 0, 0, 1, 1, 0], [6, 1, 1, 1])
        >>> y, h = CFOOFDMChannel(IndependentRayleigh(grid), grid, return_channel=True)(x, 1e-4)
        >>> (ActivityDetector(encoder, 0.5)(y, h, 0.0, 1e-4) > 0).numpy().tolist()
        [[True, False, False, True, True, False]]
    """

    def __init__(
        self,
        encoder: RSSCMAEncoder,
        activity: float = 0.5,
        precision: str | None = None,
        *,
        ici_aware: bool = False,
        **kwargs: object,
    ) -> None:
        frame = check_encoder(encoder).frame
        if not frame.topology.users_transmit:
            raise ValueError("ActivityDetector needs the encoder of an uplink, with a transmitter for each user.")
        check_blind_detection(frame)
        activity, ici_aware = LinkSettings.checked("activity", activity), checks.flag("ici_aware", ici_aware)
        super().__init__({"encoder": encoder, "activity": activity, "ici_aware": ici_aware}, precision, **kwargs)
        self.encoder = encoder
        self.activity = activity
        # It serves only to check the arguments of a call.
        self._checker = RSSCMADetector(encoder, ici_aware=ici_aware, backend="tensorflow", precision=self.precision)
        self._front_end = PerStreamFrontEnd(encoder, self.rdtype)
        self._has_common = bool(frame.num_common_blocks)
        self._accelerated = Accelerated(self._evidence, self._evidence if ici_aware else with_xla(self._evidence), True)

        # The streams of a resource are any common one, and then its slots. A spare slot has the user J.
        num_users, users = frame.codebook.num_users, self._front_end.graph.user_of_edge
        if self._has_common:
            users = np.column_stack([np.arange(len(users)), users])
        self._sends = np.arange(2 ** users.shape[1])[:, None] >> np.arange(users.shape[1]) & 1
        # For each stream, the sets in which it sends, and those in which it is silent.
        self._sets_by_stream = np.split(np.argsort(-self._sends.T, kind="stable"), 2, axis=1)
        is_same = users[:, :, None] == users[:, None]
        # A user with both streams on a resource sends both or neither, and is heard there through the first.
        self._is_possible = ~(is_same[:, None] & (self._sends[:, :, None] != self._sends[:, None])).any(axis=(2, 3))
        is_first = ~np.tril(is_same, -1).any(axis=2)
        self._edges = ((users[..., None] == np.arange(num_users)) & is_first[..., None]).astype(float)

    def call(
        self,
        y: TensorLike,
        h_hat: TensorLike,
        err_var: TensorLike,
        no: TensorLike,
        private_share: TensorLike | None = None,
        cfo: TensorLike | None = None,
        phase_noise: TensorLike | None = None,
        activity: TensorLike | None = None,
    ) -> tf.Tensor:
        """Return each user's LLR, [batch, J]. A positive LLR means that the user sends."""
        inputs = self._checker.checked(y, h_hat, err_var, no, private_share, cfo, phase_noise=phase_noise)
        shared = {"share": inputs.share, "phase_noise": inputs.phase_noise}
        evidence = tf.cast(self._accelerated(by_frame(inputs), shared, frame_size(inputs)), tf.float64)
        given = self.activity if activity is None else activity
        chance = required("activity", given, tf.float64, lambda p: (p > 0) & (p <= 1), "above 0 and up to 1")
        prior = tf.minimum(tf.math.log(chance) - tf.math.log1p(-chance), _SURE)
        return tf.cast(self._beliefs(evidence, prior), self.rdtype)

    def _evidence(self, tensors: Tensors) -> tf.Tensor:
        """Return the log-likelihood of each set of active streams on each resource, [frames, K, sets]."""
        front_end = self._front_end
        observed = front_end.all_blocks(Inputs(**tensors))
        points = tf.cast(front_end.points_by_slot(), self.rdtype)
        alphabets = tf.unstack(tf.transpose(points, [1, 3, 2, 0])[..., None])
        if self._has_common:
            alphabets.insert(0, tf.cast(self.encoder.common_points, self.rdtype)[..., None, None])
        else:
            observed = tf.concat([observed[:, :1], observed[:, 2:]], axis=1)
        *axes, frames, blocks = lengths_of(observed)
        tile = max(16, _ENTRIES_A_TILE // (axes[-1] * (points.shape[2] + 1) ** len(alphabets)) // 16 * 16)
        flat = tf.reshape(observed, [axes[0] * axes[1] * 2, axes[-1], -1])
        each = map_blocks(partial(_log_likelihoods, alphabets), [flat], tile)
        return tf.transpose(tf.reduce_sum(tf.reshape(each, [*each.shape[:2], frames, blocks]), axis=-1))

    def _beliefs(self, evidence: tf.Tensor, prior: tf.Tensor) -> tf.Tensor:
        """Pass messages between the resources and the users, on the whole frame's evidence."""
        evidence = tf.where(self._is_possible, evidence, tf.constant(-np.inf, tf.float64))
        is_edge = self._edges.sum(axis=2)
        to_users = tf.zeros([lengths_of(evidence)[0], *is_edge.shape], tf.float64)

        def beliefs(messages: tf.Tensor) -> tf.Tensor:
            return prior + tf.einsum("fks,ksj->fj", messages, tf.constant(self._edges))

        def iterate(messages: tf.Tensor) -> list[tf.Tensor]:
            arriving = (tf.einsum("fj,ksj->fks", beliefs(messages), tf.constant(self._edges)) - messages) * is_edge
            totals = evidence + tf.linalg.matmul(arriving, tf.constant(self._sends.T, tf.float64))
            active, silent = (tf.reduce_logsumexp(tf.gather(totals, sets, axis=2), -1) for sets in self._sets_by_stream)
            return [tf.ensure_shape((active - silent - arriving) * is_edge, messages.shape)]

        return beliefs(*tf.while_loop(lambda _: True, iterate, [to_users], maximum_iterations=_ITERATIONS))


def _log_likelihoods(alphabets: list[tf.Tensor], observed: tf.Tensor) -> tf.Tensor:
    """Return the log of the mean likelihood for each set of active streams, [sets, K, blocks].

    ``observed`` has the rows [antennas, y and each stream's gain, 2], and an alphabet is [2, M, K or 1, 1].
    """
    shape = lengths_of(observed)[1:]
    y, *gains = tf.unstack(tf.reshape(observed, [-1, 1 + len(alphabets), 2, 1, *shape]), 1 + len(alphabets), axis=1)
    rests = [tf.unstack(y, axis=1)]
    for (real, imag), gain in zip(map(tf.unstack, alphabets), gains, strict=True):
        heard = stored(gain[:, 0] * real - gain[:, 1] * imag, gain[:, 0] * imag + gain[:, 1] * real)
        rests += [
            [
                tf.concat([part - one[:, None] for one in tf.unstack(own, axis=1)], 1)
                for part, own in zip(rest, heard, strict=True)
            ]
            for rest in rests
        ]
    results = []
    for real, imag in rests:
        [distances] = stored(sum_by_halves(real**2 + imag**2, 0))
        [least] = stored(_smallest(distances))
        total = sum_by_halves(tf.exp(tf.maximum(least - distances, -60.0)), 0)
        results.append(tf.math.log(total / distances.shape[0]) - least)
    return tf.stack(results)


def _smallest(values: tf.Tensor) -> tf.Tensor:
    """Return the minimum over a first axis whose length is a power of two, in a form that XLA vectorises."""
    while values.shape[0] > 1:
        values = tf.minimum(*tf.split(values, 2))
    return values[0]
