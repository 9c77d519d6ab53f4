"""Who sends what in a frame: the users of a grant-free uplink, and the messages that HARQ repeats."""

from collections.abc import Callable

import tensorflow as tf
from sionna.phy import config

from ...system.settings import LinkSettings
from ..coding.harq import Harq, Pending, Verdict
from ..core.tensors import Length, TensorLike
from ..encoder import RSSCMAEncoder
from ..radio.radio import Impairments
from ..receiver.activity import ActivityDetector
from .arguments import Output
from .reception import Received


class SporadicUsers:
    """Draws which users send in each frame, and lets the receiver know or find them."""

    def __init__(self, settings: LinkSettings, encoder: RSSCMAEncoder) -> None:
        self._num_users = encoder.frame.codebook.num_users
        self._knows_ici = settings.knows_ici
        self._detector = None
        if settings.activity_detection == "blind" and settings.topology.users_transmit:
            self._detector = ActivityDetector(encoder, precision=encoder.precision, ici_aware=self._knows_ici)

    def draw(
        self, batch_size: Length, activity: tf.Tensor | None, pending: Pending | None
    ) -> tuple[tf.Tensor | None, tf.Tensor | None]:
        """Return ``has_data`` and ``is_active`` of an `Activity`. Both are None if all users always send."""
        if activity is None:
            return None, None
        has_data = config.tf_rng.uniform([batch_size, self._num_users], dtype=activity.dtype) < activity
        return has_data, has_data if pending is None else has_data | tf.reduce_any(pending.times > 0, axis=1)

    def finder(
        self, is_active: tf.Tensor | None, impairments: Impairments, share: TensorLike | None
    ) -> Callable[[Received], tf.Tensor] | None:
        """Return the function that says which users the receiver takes to send, or None if all always do."""
        detector = self._detector

        def find(received: Received) -> tf.Tensor:
            if detector is None:
                return is_active
            of_ici = (received.cfo, impairments.phase_noise) if self._knows_ici else (None, None)
            return detector(*received[:4], share, *of_ici, impairments.activity) > 0

        return None if is_active is None else find


# From the messages that wait, to a frame's bits, the decisions on them, the verdict, and what waits after it.
OneFrame = Callable[[Pending | None], tuple[tf.Tensor, tf.Tensor, Verdict, Pending]]


def to_their_end(harq: Harq, one_frame: OneFrame, as_output: Output, are_all_sent: bool) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the bits of a first frame's messages, and the decisions on each after its last transmission.

    The bits of silent users are left out. That leaves [1, bits] of whole frames, or else [messages, bits].
    """
    b, b_hat, verdict, pending = one_frame(None)
    is_sent, is_open = verdict.transmissions > 0, pending.times > 0
    for _ in range(harq.most - 1):
        _, again, verdict, pending = one_frame(pending)
        b_hat = tf.where(harq.on_bits(is_open), again, b_hat)
        is_open &= ~verdict.has_ended
    b, b_hat = as_output(b, b_hat)
    if are_all_sent:
        return b, b_hat
    kept, _ = as_output(harq.on_bits(is_sent), harq.on_bits(is_sent))
    return (b[kept][None], b_hat[kept][None]) if kept.shape.rank == 2 else (b[kept[..., 0]], b_hat[kept[..., 0]])
