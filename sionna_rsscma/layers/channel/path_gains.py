"""The users' path gains, which put some users near the base station and others far from it."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from ..._support.checks import check_one_each
from ...system.link_rules import USER_GAINS
from ..core.types import TensorLike
from .draws import Fading


@dataclass(frozen=True)
class PathGains:
    """Each user's path gain in dB, which scales its channel. Without any, every user is at 0 dB."""

    in_db: tuple[float, ...] = ()

    @classmethod
    def of(cls, user_gains_db: TensorLike | None, num_users: int | None = None) -> "PathGains":
        """Check a layer's argument ``user_gains_db``, and its length if the number of users is known."""
        in_db = () if user_gains_db is None else USER_GAINS.checked(user_gains_db, "user_gains_db")
        if in_db and num_users is not None:
            check_one_each("user_gains_db", in_db, num_users)
        return cls(in_db)

    @property
    def powers(self) -> np.ndarray:
        """The gains on a linear scale, [users], or a single 1 that stands for all users."""
        return 10 ** (np.array(self.in_db or (0.0,)) / 10)

    @property
    def weakest(self) -> float:
        """The smallest gain. Noise matters most to this user."""
        return float(self.powers.min())

    @property
    def strongest(self) -> float:
        """The largest gain. Interference that comes with the signal stands highest above the noise for this user."""
        return float(self.powers.max())

    def apply(self, fading: Fading) -> Fading:
        """Scale the channel of each user, who is one of its receivers or else one of its transmitters."""
        return fading.scaled(self._amplitudes(fading.gains)) if self.in_db else fading

    def scale(self, channel: tf.Tensor) -> tf.Tensor:
        """Do what `apply` does, to a tensor with Sionna's axes."""
        return self.apply(Fading(channel)).gains

    def _amplitudes(self, channel: tf.Tensor) -> tf.Tensor:
        num_rx, num_tx = channel.shape[1], channel.shape[3]
        if len(self.in_db) not in (num_rx, num_tx):
            raise ValueError(
                f"user_gains_db has {len(self.in_db)} values, but the channel has {num_rx} receivers and {num_tx} "
                "transmitters. It needs one of either for each user. For a model of one link, use "
                "IndependentReceivers in a downlink, or IndependentTransmitters in an uplink."
            )
        shape = [-1, 1, 1, 1, 1, 1] if num_rx == len(self.in_db) else [-1, 1, 1, 1]
        return tf.constant(np.sqrt(self.powers).reshape(shape), channel.dtype)
