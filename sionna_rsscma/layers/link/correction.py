"""How a link's receiver corrects the carrier frequency offset (CFO), with one class for each ``cfo_correction``."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ...system.settings import EstimationSettings
from ..channel.fading import Fading
from ..channel.propagation import Propagation, other_symbols
from ..core.compiling import after
from ..core.grid import prefix_lengths, window_starts
from ..core.tensors import lengths_of, squared_magnitude
from ..radio.offset import CFOCorrector
from ..radio.radio import Impairments
from ..receiver.cfo_estimation import PilotCFOEstimator, PrefixCFOEstimator
from ..receiver.synchronization import PreambleSynchronizer
from ..receiver.uplink_estimation import UplinkCFOEstimator
from .channel import Heard, LinkChannel
from .transmission import Sent


class Corrected(NamedTuple):
    """What was ``heard``, and the grid ``y`` that the correction makes of it.

    Attributes:
        estimate: The CFO that the receiver has found, or was told.
        true_cfo, assumed_cfo: The CFO that really remains in y, and the one that the receiver assumes to remain.
    """

    heard: Heard
    y: tf.Tensor
    estimate: tf.Tensor
    true_cfo: tf.Tensor
    assumed_cfo: tf.Tensor


class CFOCorrection:
    """Base class, and the choice ``"none"``: the signal stays as it is, and the receiver is told the CFO.

    Attributes:
        max_cfo: The CFO up to which the estimate is unambiguous, or None if nothing is estimated.
    """

    max_cfo: float | None = None

    def __init__(self, channel: LinkChannel) -> None:
        self._channel = channel

    def __call__(self, sent: Sent, fading: Fading, impairments: Impairments) -> Corrected:
        """Receive a batch through this fading, and correct it."""
        heard = self._channel.hear(sent.x, fading, impairments)
        return self._corrected(heard, self._estimate(heard))

    def _estimate(self, heard: Heard) -> tf.Tensor:
        return heard.oscillator.cfo

    def _corrected(self, heard: Heard, estimate: tf.Tensor) -> Corrected:
        y = self._channel.propagation.to_grid(heard.signal)
        return Corrected(heard, y, estimate, heard.oscillator.cfo, estimate)

    def assumed_after(self, cfo: tf.Tensor) -> tf.Tensor:
        """Return what the receiver assumes to remain of this CFO, if its estimates are exact."""
        return cfo

    def information(self, sent: Sent, fading: Fading, no: tf.Tensor) -> tf.Tensor:
        """Return the Fisher information on each CFO in the samples that the estimator may use, [batch, oscillators].

        Its inverse is the Cramér-Rao bound. By default, those samples are the FFT windows of the pilots.
        """
        frame = self._channel.frame
        snr = self._snr(sent.x * frame.pilots.any(axis=0).astype(float), fading, no)
        return _of_known_samples(snr, window_starts(frame.resource_grid), frame.resource_grid.fft_size)

    def _snr(self, x: tf.Tensor, fading: Fading, no: tf.Tensor) -> tf.Tensor:
        """Return the SNR in each symbol of the grid x, summed over the antennas, [batch, oscillators, T]."""
        power = squared_magnitude(self._channel.end.by_oscillator(fading.gains * x[:, None, None]))
        return tf.reduce_sum(tf.reduce_mean(power, axis=-1), axis=2) / tf.reshape(no, [-1, 1, 1])


def _of_known_samples(snr: tf.Tensor, starts: np.ndarray, size: int) -> tf.Tensor:
    """Return ``2·(2π/N)²·Σ SNR·(t - mean t)²`` over the samples t of FFT windows, whose common phase is unknown."""
    middle = tf.math.divide_no_nan(*(tf.reduce_sum(one, -1, keepdims=True) for one in (snr * starts, snr)))
    return 8 * math.pi**2 / size * tf.reduce_sum(snr * ((starts - middle) ** 2 + (size**2 - 1) / 12), axis=-1)


class KnownCFO(CFOCorrection):
    """Rotates the signal back by the true CFO. The subclasses use an estimate instead."""

    def __init__(self, channel: LinkChannel) -> None:
        super().__init__(channel)
        self._corrector = CFOCorrector(channel.grid, precision=channel.precision)

    def _corrected(self, heard: Heard, estimate: tf.Tensor) -> Corrected:
        y, cfo = self._channel.propagation.to_grid(self._corrector(heard.signal, estimate)), heard.oscillator.cfo
        return Corrected(heard, y, estimate, cfo - estimate, self.assumed_after(cfo))

    def assumed_after(self, cfo: tf.Tensor) -> tf.Tensor:
        return tf.zeros_like(cfo)


class FromPrefix(KnownCFO):
    """Rotates the time samples back by an estimate from the cyclic prefixes."""

    def __init__(self, channel: LinkChannel) -> None:
        super().__init__(channel)
        self._estimator = PrefixCFOEstimator(channel.grid, channel.num_samples_with_isi, precision=channel.precision)
        self.max_cfo = self._estimator.max_cfo

    def _estimate(self, heard: Heard) -> tf.Tensor:
        return self._estimator(heard.signal)

    def information(self, sent: Sent, fading: Fading, no: tf.Tensor) -> tf.Tensor:
        # Each sample is an unknown Gaussian that is seen twice.
        snr = tf.reduce_mean(self._snr(sent.x, fading, no), axis=-1)
        return 8 * math.pi**2 * self._estimator.num_pairs * snr / (2 + 1 / snr)


class FromPilots(KnownCFO):
    """Rotates the signal back by an estimate from the pilots."""

    def __init__(self, channel: LinkChannel) -> None:
        super().__init__(channel)
        grid = channel.stream_pilots.grid if channel.stream_pilots else channel.grid
        self._estimator = PilotCFOEstimator(grid, precision=channel.precision)
        self.max_cfo = self._estimator.max_cfo

    def _estimate(self, heard: Heard) -> tf.Tensor:
        return self._estimator(self._channel.propagation.to_grid(heard.signal))


class FromPreamble(KnownCFO):
    """Finds the timing and the CFO from a preamble, moves the FFT windows, and rotates the samples back.

    The preamble is received by itself, between as many other OFDM symbols as the search covers. The frame then arrives
    with the timing offset that remains.
    """

    def __init__(self, channel: LinkChannel) -> None:
        super().__init__(channel)
        grid, num_antennas = channel.grid, channel.frame.num_tx_ant
        self._synchronizer = PreambleSynchronizer(grid, channel.precision)
        self.max_cfo = self._synchronizer.max_cfo
        # Random phases spread the preamble over the antennas without forming a beam. Both symbols have the same.
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((num_antennas, 1, grid.fft_size)))
        self._preamble = tf.constant(
            phases * self._synchronizer.preamble / math.sqrt(num_antennas), channel.source.cdtype
        )
        size, prefix = grid.fft_size, grid.cyclic_prefix_length
        # The search covers one FFT window to each side, and the slopes of the timing metric.
        self._num_around = math.ceil((size + size // 8) / (size + prefix))
        burst = ResourceGrid(2 * self._num_around + 2, size, grid.subcarrier_spacing, cyclic_prefix_length=prefix)
        reach = int(channel.offsets[0]), int(channel.offsets[0])
        windows = channel.source.windows._replace(grid=burst, prefixes=prefix_lengths(burst), offsets=reach)
        self._way = Propagation(channel.source, channel.end, True, windows)
        self._nominal_start = int(windows.starts[self._num_around])

    def __call__(self, sent: Sent, fading: Fading, impairments: Impairments) -> Corrected:
        channel = self._channel
        before, behind = tf.split(other_symbols(sent.x, 2 * self._num_around), 2, axis=-2)
        preamble = tf.tile(self._radiated(sent), [lengths_of(sent.x)[0], 1, 1, 1, 1])
        burst = tf.concat([before, preamble, behind], axis=-2)
        first = channel.hear(burst, fading.as_in_first_symbol(burst.shape[-2]), impairments, self._way)
        start, estimate = self._synchronizer(first.signal)
        remaining = tf.clip_by_value(channel.offsets[0] + self._nominal_start - start, *channel.source.windows.offsets)
        same_cfo = impairments._replace(cfo=first.oscillator.cfo, cfo_spread=None)
        heard = channel.hear(after(estimate, sent.x), fading.delayed(remaining[..., None, None, None]), same_cfo)
        return self._corrected(heard, estimate)

    def _radiated(self, sent: Sent) -> tf.Tensor:
        return sent.radiated(after(sent.x, self._preamble[None, None]))

    def information(self, sent: Sent, fading: Fading, no: tf.Tensor) -> tf.Tensor:
        # The second symbol only tells which even number to add.
        snr = self._snr(self._preamble[None, None, :, :1], fading.as_in_first_symbol(1), no)
        return _of_known_samples(snr, np.zeros(1), self._channel.grid.fft_size)


class EachTransmitterFromPilots(CFOCorrection):
    """Estimates each transmitter's CFO for the channel estimator and the detector.

    No rotation could remove them all.
    """

    def __init__(self, channel: LinkChannel) -> None:
        super().__init__(channel)
        self._estimator = UplinkCFOEstimator(channel.grid, precision=channel.precision)
        self.max_cfo = self._estimator.max_cfo

    def _estimate(self, heard: Heard) -> tf.Tensor:
        return self._estimator(self._channel.propagation.to_grid(heard.signal))


_BY_NAME = {
    "none": CFOCorrection,
    "known": KnownCFO,
    "prefix": FromPrefix,
    "pilots": FromPilots,
    "preamble": FromPreamble,
}


def choose_cfo_correction(settings: EstimationSettings, channel: LinkChannel) -> CFOCorrection:
    """Return the correction that the link's ``cfo_correction`` names."""
    if settings.cfo_correction == "pilots" and not channel.frame.topology.can_derotate:
        return EachTransmitterFromPilots(channel)
    return _BY_NAME[settings.cfo_correction](channel)
