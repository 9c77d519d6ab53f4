"""The interface of the way from the sent grid to the received signal, which the two domains implement."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..channel.draws import Draw, Fading, FadingSampler
from ..channel.frequency_response import NEGLIGIBLE_DOPPLER, NoiseWarning
from ..channel.impairments import Impairments
from ..channel.measured import MeasuredModel
from ..channel.normalization import NORMALIZATIONS, Normalization
from ..channel.oscillator import Oscillator
from ..channel.path_gains import PathGains
from ..channel.statistics import ChannelStatistics
from ..core.types import Length, TensorLike
from ..frame import Frame


@dataclass(frozen=True)
class ChannelSpec:
    """What a link's channel is built from. ``statistics`` is None for a model that cannot be drawn from yet."""

    frame: Frame
    channel: MeasuredModel
    statistics: ChannelStatistics | None
    normalize: bool | str
    path_gains: PathGains
    precision: str

    @property
    def model(self) -> ChannelModel:
        """The channel model."""
        return self.channel.model

    @property
    def normalization(self) -> Normalization:
        """What ``normalize`` stands for."""
        return NORMALIZATIONS[self.normalize]

    @property
    def signal_power(self) -> float:
        """The mean power of the channel of a user with a path gain of 0 dB."""
        return self.normalization.signal_power(self.statistics)

    @property
    def weakest_power(self) -> float:
        """The mean power of the weakest user's channel."""
        return self.signal_power * self.path_gains.weakest

    @property
    def strongest_power(self) -> float:
        """The mean power of the strongest user's channel. It decides whether some interference matters."""
        return self.signal_power * self.path_gains.strongest

    @property
    def grid(self) -> ResourceGrid:
        """The frame's resource grid."""
        return self.frame.resource_grid

    def check_ends(self, ends: Sequence[int]) -> None:
        """Raise `ValueError` unless a model with this num_rx, num_rx_ant, num_tx and num_tx_ant fits the link."""
        topology, num_users = self.frame.topology, self.frame.codebook.num_users
        topology.check_channel(ends, num_users)
        if self.path_gains.in_db and ends[0] != topology.num_rx(num_users, users_differ=True):
            raise ValueError(
                f"With user_gains_db, each of the {num_users} users needs its own receiver, and channel_model has one. "
                f"Build the model with num_rx={num_users}, or wrap it in IndependentReceivers."
            )


class Propagation(ABC):
    """Applies the fading, the oscillators and the noise, either on the resource grid or on time samples.

    Attributes:
        isi: The power of the inter-symbol interference that it models, relative to the signal.
        doppler: The power of the Doppler inter-carrier interference that it models, relative to the signal.
        l_min: The lag in samples at which the receiver's FFT window opens.
    """

    isi = 0.0
    doppler = 0.0
    l_min = 0

    def __init__(self, spec: ChannelSpec, sampler: FadingSampler) -> None:
        self.spec = spec
        self.sampler = sampler

    def draw(self, batch_size: Length) -> Draw:
        """Draw one batch from the channel model."""
        draw = self.sampler(batch_size)
        if isinstance(draw, tuple):
            self.spec.check_ends([size or 1 for size in draw[0].shape[1:5]])
        return draw

    @abstractmethod
    def fading_of(self, draw: Draw, no: tf.Tensor) -> Fading:
        """Return a draw as the frequency response or the taps that `apply` takes, before the users' path gains."""

    @abstractmethod
    def apply(self, x: tf.Tensor, fading: Fading, impairments: Impairments) -> tuple[tf.Tensor, Oscillator]:
        """Return the received signal in this domain, and the oscillators that were drawn for it."""

    @abstractmethod
    def to_grid(self, signal: tf.Tensor) -> tf.Tensor:
        """Return a received signal as a grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]."""

    @abstractmethod
    def effective_channel(self, fading: Fading, cfo: TensorLike, phase: tf.Tensor | None) -> tf.Tensor:
        """Return the true gain of each resource element under this CFO and phase noise."""

    def frequency_response(self, fading: Fading) -> tf.Tensor:
        """Return the gain of each resource element without any oscillator, which is what a precoder can know."""
        return self.effective_channel(fading, 0.0, None)

    @abstractmethod
    def path_responses(self, delays: np.ndarray) -> np.ndarray:
        """Return the frequency response of a path at each of these delays in samples, [paths, fft_size]."""

    @abstractmethod
    def warnings(self) -> Iterator[NoiseWarning]:
        """Yield a warning for each way in which its result differs from that of an ideal link on this channel."""

    def interference(self, no: tf.Tensor) -> tf.Tensor:
        """Return the inter-symbol and the Doppler interference that counts at this noise, relative to the signal."""
        counts = self.doppler * self.spec.strongest_power > NEGLIGIBLE_DOPPLER * no
        return self.isi + self.doppler * tf.cast(counts, no.dtype)
