"""The oscillators: their carrier frequency offset (CFO) and phase noise, and the end of the link that has them.

A channel has Sionna's axes, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, ...]. The signal that an oscillator
rotates has the axes [batch, oscillators, num_rx_ant, ...].
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy import config, dtypes
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..core.compiling import as_it_is, stored, without_autograph
from ..core.tensors import (
    Length,
    Shape,
    TensorLike,
    as_tensor,
    broadcastable,
    broadcasts_to,
    check_shape,
    cos_and_sin,
    is_variable,
    known_value,
    phasor,
    required,
    sum_by_halves,
)


def check_cfo(cfo: TensorLike, fft_size: int) -> TensorLike:
    """Check the CFO that a layer holds, and return it as an array. A variable stays one, so it can be trained."""
    if (known := known_value(cfo)) is not None:
        values = checks.numbers("cfo", known)
        if values.ndim > 2:
            raise ValueError(
                "cfo must be a scalar, or have the shape [oscillators] or [batch, oscillators]; got shape "
                f"{list(values.shape)}."
            )
        as_cfo(values, fft_size, tf.float64)
    return cfo if known is None or is_variable(cfo) else values


def as_cfo(cfo: TensorLike, fft_size: int, dtype: tf.DType) -> tf.Tensor:
    """Return a CFO as a tensor. A CFO beyond half the band would alias and is most likely in Hz, so it is refused."""
    rule = f"finite and within half the band, ±{fft_size / 2:g}, since its unit is subcarrier spacings and not Hz"
    return required("cfo", cfo, dtype, lambda values: abs(values) <= fft_size / 2, rule)


def cfo_of_oscillators(cfo: TensorLike, signal: tf.Tensor, fft_size: int) -> tf.Tensor:
    """Return a CFO with two axes, which broadcast over a signal [batch, oscillators, ...]."""
    offsets = as_cfo(cfo, fft_size, signal.dtype.real_dtype)
    expanded = offsets[(None,) * (2 - offsets.shape.rank) + (...,)]
    if not broadcasts_to(expanded.shape, signal.shape[:2]):
        raise ValueError(
            f"cfo must be a scalar, or have the shape [oscillators] or [batch, oscillators], with batch = "
            f"{signal.shape[0]} and oscillators = {signal.shape[1]}; got shape {offsets.shape.as_list()}. A downlink "
            "has an oscillator at each receiver of the channel model, and an uplink at each transmitter."
        )
    return expanded


def check_spread(cfo_spread: float, fft_size: int) -> float:
    """Return ``cfo_spread``, the half-width of a uniformly random CFO, or raise `ValueError`."""
    return checks.number("cfo_spread, in subcarrier spacings,", cfo_spread, 0, fft_size / 2)


def as_phase_noise(phase_noise: TensorLike, dtype: tf.DType) -> tf.Tensor:
    """Return the standard deviation of a Wiener phase's steps as a checked scalar tensor."""
    rule = "from 0 to 1 rad/sample, where an oscillator has √(2π·linewidth/bandwidth)"
    sigma = required("phase_noise", phase_noise, dtype, lambda sigma: (sigma >= 0) & (sigma <= 1), rule)
    check_shape("phase_noise", sigma, {}, "All oscillators share this number, and each gets its own random phase.")
    return sigma


@without_autograph
def wiener_phase(shape: Shape, phase_noise: TensorLike, precision: str | None = None) -> tf.Tensor:
    """Draw the phase noise of oscillators, in radians: ``θ[0] = 0``, and ``θ[n] = θ[n - 1] + N(0, σ²)``.

    Args:
        shape: The shape of the result, [batch, oscillators, samples].
        phase_noise: σ in rad/sample. An oscillator with the 3 dB linewidth β has ``σ² = 2πβ/bandwidth``.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Example:
        >>> theta = wiener_phase([4, 1, 160], 0.02)
        >>> theta.shape.as_list(), float(abs(theta[0, 0, 0]))
        ([4, 1, 160], 0.0)
    """
    dtype = dtypes[precision or config.precision]["tf"]["rdtype"]
    batch, count, length = shape
    # With time as the first axis, a longer draw from the same seed begins with the shorter one.
    steps = config.tf_rng.normal([length, batch, count], dtype=dtype)
    return as_phase_noise(phase_noise, dtype) * tf.transpose(tf.cumsum(steps, exclusive=True), [1, 2, 0])


class Oscillator(NamedTuple):
    """The oscillators of one batch. Sample n gets the phase ``2πεn/N + θ[n]``, from the CFO ε and the phase noise θ.

    Its methods work on signals with the axes [batch, oscillators, antennas, ...].
    """

    cfo: tf.Tensor  # [batch or 1, oscillators or 1]
    fft_size: int
    phase: tf.Tensor | None = None  # θ, [batch or 1, oscillators or 1, samples]

    @classmethod
    def of(
        cls, cfo: TensorLike, phase: TensorLike | None, signal: tf.Tensor, fft_size: int, length: Length | None = None
    ) -> "Oscillator":
        """Check a caller's CFO and phase noise against a signal that lasts ``length`` samples, and hold them."""
        theta = None
        if phase is not None:
            theta = as_tensor("phase", phase, signal.dtype.real_dtype)
            check_shape("phase", theta, dict.fromkeys(("batch", "oscillators", "num_time_samples")))
            broadcastable("phase", theta[..., 0], signal.shape[:2], append=True)
            if length is not None and not tf.is_tensor(length) and (theta.shape[-1] or length) < length:
                raise ValueError(
                    f"phase must cover all {length} samples of the frame, with its cyclic prefixes; it has "
                    f"{theta.shape[-1]}."
                )
        return cls(cfo_of_oscillators(cfo, signal, fft_size), fft_size, theta)

    def _turn(self, samples: np.ndarray | tf.Tensor, starts: np.ndarray | None) -> tf.Tensor:
        """Return the phasors [batch, oscillators, starts or 1, samples] of the CFO since each start, and of θ."""
        angle = self.cfo[..., None, None] * (tf.cast(samples, self.cfo.dtype) * (2 * math.pi / self.fft_size))
        if self.phase is not None and starts is not None:
            angle += tf.gather(self.phase, starts.astype(np.int32)[:, None] + tf.cast(samples, tf.int32), axis=-1)
        return phasor(angle)

    def on_samples(self, length: Length) -> tf.Tensor:
        """Return the phasors of the first ``length`` samples, [batch, oscillators, length]."""
        return self._turn(tf.range(length), np.zeros(1))[:, :, 0]

    def in_windows(self, starts: np.ndarray, l_min: int = 0) -> tf.Tensor:
        """Return the phasors within each FFT window, [batch, oscillators, symbols or 1, fft_size].

        They leave out the phase that the CFO has reached at the window's start, which `at_starts` gives.
        """
        # A window that opens early wraps around, so the ramp starts that many samples before the symbol.
        return self._turn((np.arange(self.fft_size) - l_min) % self.fft_size, starts)

    def at_starts(self, starts: np.ndarray) -> tf.Tensor:
        """Return the CFO's phasor at the first sample of each FFT window, [batch, oscillators, symbols]."""
        return self._turn(starts, None)[:, :, 0]

    def in_symbols(self, starts: np.ndarray, l_min: int) -> tf.Tensor:
        """Return the whole phasors within each FFT window, [batch, oscillators, symbols, fft_size]."""
        return self.in_windows(starts, l_min) * self.at_starts(starts)[..., None]

    def diagonal(self, starts: np.ndarray) -> tf.Tensor:
        """Return φ₀ times the common phase of each OFDM symbol, [batch, oscillators, symbols]."""
        return tf.reduce_mean(self.in_windows(starts), axis=-1) * self.at_starts(starts)

    def shift_samples(self, y: tf.Tensor) -> tf.Tensor:
        """Apply the phase to time samples."""
        return y * self.on_samples(tf.shape(y)[-1] if y.shape[-1] is None else y.shape[-1])[:, :, None]

    def shift_grid(
        self, y: tf.Tensor, starts: np.ndarray, l_min: int = 0, add_up: Callable[[tf.Tensor], tf.Tensor] = as_it_is
    ) -> tf.Tensor:
        """Apply Φ by two FFTs, and each OFDM symbol's common phase, to a grid [..., symbols, fft_size].

        ``add_up`` may sum the oscillators' signals. It does so before the second FFT, which then runs on fewer signals.
        """
        return tf.signal.fft(add_up(tf.signal.ifft(y) * self.in_symbols(starts, l_min)[:, :, None]))


def window_correlation(cfo: tf.Tensor, fft_size: int, phase_noise: tf.Tensor | None = None) -> tf.Tensor:
    """Return an oscillator's mean circular autocorrelation over an FFT window, [..., fft_size].

    Its DFT is ``N·E|φ_d|²``, where φ_d is the gain from one subcarrier to the one d places away.
    """
    lags = np.arange(fft_size)
    cfo = tf.cast(cfo, tf.float64)[..., None]
    damping = 0.0 if phase_noise is None else tf.cast(phase_noise, tf.float64) ** 2 / 2

    ahead, behind = ((1 - lag / fft_size) * tf.exp(-damping * lag.astype(float)) for lag in (lags, fft_size - lags))
    # The lags behind have turned by one whole window less.
    last_cos, last_sin = stored(*cos_and_sin(-2 * math.pi * cfo))
    real, imag = ahead + behind * last_cos, behind * last_sin
    cos, sin = stored(*cos_and_sin(cfo * (2 * math.pi / fft_size * lags)))
    return tf.complex(real * cos - imag * sin, real * sin + imag * cos)


def oscillator_ici(cfo: tf.Tensor, fft_size: int, phase_noise: tf.Tensor | None = None) -> tf.Tensor:
    """Return the power of the inter-carrier interference, ``1 - E|φ₀|²``, in the shape of ``cfo``, as float64."""
    return tf.nn.relu(tf.reduce_mean(1 - tf.math.real(window_correlation(cfo, fft_size, phase_noise)), axis=-1))


def check_l_min(l_min: int) -> int:
    """Return ``l_min``, Sionna's smallest time lag in samples, which must be zero or negative."""
    return -checks.count("-l_min", -np.asarray(l_min), 0)


class OscillatorEnd(ABC):
    """Says which signals pass through the same oscillator."""

    @abstractmethod
    def by_oscillator(self, signals: tf.Tensor) -> tf.Tensor:
        """Add up the signals that share an oscillator. The input has a channel's axes."""

    @abstractmethod
    def at_receivers(self, signal: tf.Tensor) -> tf.Tensor:
        """Return what the receivers get, [batch, num_rx, num_rx_ant, ...], from the signal of each oscillator."""

    @abstractmethod
    def on_channel_axes(self, values: tf.Tensor) -> tf.Tensor:
        """Reshape values [batch, oscillators, times] to multiply a channel [..., times, taps or subcarriers]."""


class AtReceiver(OscillatorEnd):
    """Each receiver has one oscillator, which rotates the sum of all transmitters' signals."""

    def by_oscillator(self, signals: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(signals, axis=(3, 4))

    def at_receivers(self, signal: tf.Tensor) -> tf.Tensor:
        return signal

    def on_channel_axes(self, values: tf.Tensor) -> tf.Tensor:
        return values[:, :, None, None, None, :, None]


class AtTransmitter(OscillatorEnd):
    """Each transmitter has one oscillator, and a single receiver adds up the rotated signals."""

    def by_oscillator(self, signals: tf.Tensor) -> tf.Tensor:
        if signals.shape[1] not in (1, None):
            raise ValueError(f'oscillator_at="transmitter" needs one receiver, but the channel has {signals.shape[1]}.')
        summed = tf.reduce_sum(signals[:, 0], axis=3)
        # XLA would join a transposition with its neighbours, and then compute an index for each single value.
        return tf.stack(tf.unstack(summed, axis=2), axis=1)

    def at_receivers(self, signal: tf.Tensor) -> tf.Tensor:
        return sum_by_halves(signal, 1)[:, None]

    def on_channel_axes(self, values: tf.Tensor) -> tf.Tensor:
        return values[:, None, None, :, None, :, None]


ENDS = {"receiver": AtReceiver(), "transmitter": AtTransmitter()}


def check_oscillator_at(oscillator_at: str | None) -> str | None:
    """Return the argument ``oscillator_at`` in its standard spelling, or raise `ValueError`."""
    return None if oscillator_at is None else checks.choice("oscillator_at", oscillator_at, ENDS)


def oscillator_end(
    oscillator_at: str | None, channel: tf.Tensor, grid: ResourceGrid, cfo: TensorLike, *draws: TensorLike | None
) -> OscillatorEnd:
    """Return the end that ``oscillator_at`` names, or else the one that the grid's direction implies.

    As for a `Frame`, a grid with several transmitters is an uplink's. A channel that fits neither an uplink nor a
    downlink is refused, unless all oscillators are the same, so that their end makes no difference. They are the same
    if there is one ``cfo`` for all, and if the settings that are drawn for each, ``draws``, are None.
    """
    if name := check_oscillator_at(oscillator_at):
        return ENDS[name]
    num_rx, num_tx = channel.shape[1], channel.shape[3] or grid.num_tx
    if num_tx == 1:
        return ENDS["receiver"]
    if (num_rx, num_tx) == (1, grid.num_tx):
        return ENDS["transmitter"]
    if as_tensor("cfo", cfo, tf.float64).shape[-1:].num_elements() == 1 and all(one is None for one in draws):
        return ENDS["receiver"]
    raise ValueError(
        f"The channel has {num_tx} transmitters and {num_rx} receivers, and the grid has num_tx = {grid.num_tx}. That "
        "is neither a downlink nor an uplink, so it is not clear which end has the oscillators. Pass "
        'oscillator_at="receiver" or "transmitter".'
    )
