"""The three values of ``normalize_channel``, one class each."""

import math
from collections.abc import Callable, Iterator

import tensorflow as tf

from ..._support.values import plain_value
from ...system.link_rules import to_normalization
from .statistics import ChannelStatistics


class Normalization:
    """Leaves the channel as the model gives it. The subclasses scale it.

    Each method takes the model's statistics, which are None while the model cannot be drawn from.

    Attributes:
        depends_on_power: Whether the link relies on the mean power that was measured.
        applies_to_any_channel: Whether it can scale a channel that did not come from the model.
    """

    depends_on_power = True
    applies_to_any_channel = True

    def divisor(self, energy: Callable[[], tf.Tensor], statistics: ChannelStatistics | None) -> tf.Tensor | None:
        """Return the amplitude to divide by, or None. ``energy()`` gives the mean energy of each frame and link."""
        return None

    def signal_power(self, statistics: ChannelStatistics | None) -> float:
        """Return the channel's mean power after the scaling."""
        return statistics.mean_power if statistics else 1.0

    def covariance_power(self, statistics: ChannelStatistics) -> float:
        """Return the power of the draws that gave the statistics, after the scaling."""
        return statistics.power

    def warnings(self, statistics: ChannelStatistics) -> Iterator[str]:
        """Yield a warning if this choice is a likely mistake for the model."""
        if statistics.is_far_from_unit_power:
            yield power_warning(f"{10 * math.log10(statistics.mean_power):+.0f} dB")


class _ToUnitPower(Normalization):
    def signal_power(self, statistics: ChannelStatistics | None) -> float:
        return 1.0

    def covariance_power(self, statistics: ChannelStatistics) -> float:
        return 1.0


class EachLink(_ToUnitPower):
    """Scales each user's channel in each frame to a mean energy of 1."""

    depends_on_power = False

    def divisor(self, energy: Callable[[], tf.Tensor], statistics: ChannelStatistics | None) -> tf.Tensor:
        return tf.sqrt(energy())

    def warnings(self, statistics: ChannelStatistics) -> Iterator[str]:
        if statistics.user_spread_db:
            yield (
                f"The users' mean powers differ by about {statistics.user_spread_db:.0f} dB. normalize_channel=True "
                "scales each user separately, which removes these near-far differences. To keep them, set "
                'normalize_channel="common".'
            )


class Common(_ToUnitPower):
    """Scales all users and frames by one factor, which gives the model a mean power of 1."""

    applies_to_any_channel = False

    def divisor(self, energy: Callable[[], tf.Tensor], statistics: ChannelStatistics | None) -> tf.Tensor:
        if statistics is None:
            raise ValueError(
                'normalize_channel="common" needs the mean power of the model. Set its topology once before you '
                "compile the function that uses it."
            )
        return tf.constant(math.sqrt(statistics.exact_power), tf.float64)

    def warnings(self, statistics: ChannelStatistics) -> Iterator[str]:
        return iter(())


NORMALIZATIONS: dict[bool | str, Normalization] = {False: Normalization(), True: EachLink(), "common": Common()}


def check_normalization(value: object) -> bool | str:
    """Return a layer's ``normalize_channel`` as a key of `NORMALIZATIONS`, or raise `ValueError`."""
    try:
        return to_normalization(plain_value(value))
    except ValueError:
        raise ValueError(f'normalize_channel must be True or False, or "common"; got {value!r}.') from None


def power_warning(level: str) -> str:
    """Return the warning for a channel whose mean power is far from 1."""
    return (
        f"The channel's mean power is {level}, but Eb/N0 assumes 0 dB, so the SNR is off by that much. Set "
        'normalize_channel="common" to scale all users and frames by one factor. normalize_channel=True scales each '
        "user in each frame separately, which also removes near-far differences and flat fading."
    )
