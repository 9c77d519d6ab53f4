"""An oscillator's carrier frequency offset (CFO) and phase noise, on time samples and on resource grids."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy import config, dtypes

from ..._support import checks
from ..core.requirements import required
from ..core.tensors import as_tensor, broadcastable, check_shape, is_variable, known_value, lengths_of, phasor


def check_cfo(cfo: Any, fft_size: int) -> Any:
    """A layer's own CFO as plain numbers. A variable stays one, so that it can be assigned or trained."""
    if (known := known_value(cfo)) is not None:
        values = checks.numbers("cfo", known)
        if values.ndim > 2:
            raise ValueError(f"cfo must be a scalar, [num_rx] or [batch, num_rx]; got shape {list(values.shape)}.")
        as_cfo(values, fft_size, tf.float64)
    return cfo if known is None or is_variable(cfo) else values


def as_cfo(cfo: Any, fft_size: int, dtype: tf.DType) -> tf.Tensor:
    """A CFO as a tensor. One past half the band would alias, and is most likely in Hz."""
    rule = f"finite and within half the band, ±{fft_size / 2:g}, since its unit is subcarrier spacings and not Hz"
    return required("cfo", cfo, dtype, lambda values: abs(values) <= fft_size / 2, rule)


def cfo_of_receivers(cfo: Any, signal: tf.Tensor, fft_size: int) -> tf.Tensor:
    """A scalar, [num_rx] or [batch, num_rx] as two axes that broadcast over a signal [batch, num_rx, ...]."""
    offsets = as_cfo(cfo, fft_size, signal.dtype.real_dtype)
    shape = [1] * (2 - offsets.shape.rank) + offsets.shape.as_list()
    if len(shape) > 2 or any(
        have not in (1, None, want) and want is not None for have, want in zip(shape, signal.shape, strict=False)
    ):
        raise ValueError(
            f"cfo must be a scalar, [num_rx] or [batch, num_rx], with batch = {signal.shape[0]} and num_rx = "
            f"{signal.shape[1]}; got shape {offsets.shape.as_list()}. The channel model sets num_rx. In an uplink, "
            "num_tx takes its place."
        )
    return offsets[(None,) * (2 - offsets.shape.rank) + (...,)]


def check_spread(cfo_spread: Any, fft_size: int) -> float:
    """The half-width of a random CFO."""
    return checks.number("cfo_spread, in subcarrier spacings,", cfo_spread, 0, fft_size / 2)


def as_phase_noise(phase_noise: Any, dtype: tf.DType) -> tf.Tensor:
    """The deviation of a Wiener phase's step, as a tensor."""
    rule = "from 0 to 1, in radians a sample: √(2π·linewidth/bandwidth)"
    sigma = required("phase_noise", phase_noise, dtype, lambda sigma: (sigma >= 0) & (sigma <= 1), rule)
    check_shape("phase_noise", sigma, {}, "It is one number for all oscillators, each of which has its own draws.")
    return sigma


def wiener_phase(shape: Any, phase_noise: Any, precision: str | None = None) -> tf.Tensor:
    """Phase noise in radians: ``θ[0] = 0``, and ``θ[n] = θ[n - 1] + N(0, σ²)``.

    Args:
        shape: [batch, oscillators, samples], which is also that of the result.
        phase_noise: σ. A 3 dB linewidth β gives ``σ² = 2πβ/bandwidth``.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Example:
        >>> theta = wiener_phase([4, 1, 160], 0.02)
        >>> theta.shape.as_list(), float(abs(theta[0, 0, 0]))
        ([4, 1, 160], 0.0)
    """
    dtype, (batch, count, length) = dtypes[precision or config.precision]["tf"]["rdtype"], shape
    # With time as the first axis, a longer draw from the same seed begins with the shorter one.
    steps = config.tf_rng.normal([length, batch, count], dtype=dtype)
    return as_phase_noise(phase_noise, dtype) * tf.transpose(tf.cumsum(steps, exclusive=True), [1, 2, 0])


class Oscillator(NamedTuple):
    """The phase ``2πεn/N + θ[n]`` of sample n, for signals [batch, oscillators, antennas, ...]."""

    cfo: tf.Tensor  # [batch or 1, oscillators or 1]
    fft_size: int
    phase: tf.Tensor | None = None  # θ, [batch or 1, oscillators or 1, samples]

    @classmethod
    def of(cls, cfo: Any, phase: Any, signal: tf.Tensor, fft_size: int, length: Any = None) -> "Oscillator":
        """From a caller's values, for a signal that lasts ``length`` samples."""
        if phase is not None:
            phase = as_tensor("phase", phase, signal.dtype.real_dtype)
            check_shape("phase", phase, dict.fromkeys(("batch", "num_rx", "num_time_samples")))
            broadcastable("phase", phase[..., 0], signal.shape[:2], append=True)
            if not tf.is_tensor(length) and (phase.shape[-1] or length) < length:
                raise ValueError(f"phase must cover {length} samples, prefixes included; got {phase.shape[-1]}.")
        return cls(cfo_of_receivers(cfo, signal, fft_size), fft_size, phase)

    def spread(self, width: Any, signal: tf.Tensor) -> "Oscillator":
        """With a further CFO for each of a signal's frames and oscillators, uniform in ± this width."""
        draws = config.tf_rng.uniform(lengths_of(signal)[:2], -1, 1, self.cfo.dtype)
        return self._replace(cfo=self.cfo + width * draws)

    def _turn(self, samples: Any, starts: np.ndarray | None) -> tf.Tensor:
        """[batch, oscillators, starts or 1, samples]: the CFO's phase since each start, and θ."""
        angle = self.cfo[..., None, None] * (tf.cast(samples, self.cfo.dtype) * (2 * math.pi / self.fft_size))
        if self.phase is not None and starts is not None:
            angle += tf.gather(self.phase, starts.astype(np.int32)[:, None] + tf.cast(samples, tf.int32), axis=-1)
        return phasor(angle)

    def on_samples(self, length: Any) -> tf.Tensor:
        """The phasors of the first samples, [batch, oscillators, length]."""
        return self._turn(tf.range(length), np.zeros(1))[:, :, 0]

    def in_windows(self, starts: np.ndarray, l_min: int = 0) -> tf.Tensor:
        """The phasors in each FFT window without `at_starts`, [batch, oscillators, symbols or 1, fft_size]."""
        # A window that opens early wraps around, so the ramp starts that many samples before the symbol.
        return self._turn((np.arange(self.fft_size) - l_min) % self.fft_size, starts)

    def at_starts(self, starts: np.ndarray) -> tf.Tensor:
        """The CFO's phasor at each window's first sample, [batch, oscillators, symbols]."""
        return self._turn(starts, None)[:, :, 0]

    def diagonal(self, starts: np.ndarray) -> tf.Tensor:
        """φ₀ with each OFDM symbol's common phase, [batch, oscillators, symbols]."""
        return tf.reduce_mean(self.in_windows(starts), axis=-1) * self.at_starts(starts)

    def shift_samples(self, y: tf.Tensor) -> tf.Tensor:
        """Apply the phase to time samples."""
        return y * self.on_samples(tf.shape(y)[-1] if y.shape[-1] is None else y.shape[-1])[:, :, None]

    def shift_grid(self, y: tf.Tensor, starts: np.ndarray, l_min: int = 0) -> tf.Tensor:
        """Apply Φ by two FFTs, and each OFDM symbol's common phase, to a grid [..., symbols, fft_size]."""
        turned = tf.signal.ifft(y) * self.in_windows(starts, l_min)[:, :, None]
        return tf.signal.fft(turned) * self.at_starts(starts)[:, :, None, :, None]


def window_correlation(cfo: tf.Tensor, fft_size: int, phase_noise: Any = None) -> tf.Tensor:
    """An oscillator's mean circular correlation over an FFT window, [..., fft_size]. Its DFT is ``N·E|φ_d|²``."""
    lags, cfo = np.arange(fft_size), tf.cast(cfo, tf.float64)[..., None]
    damping = 0.0 if phase_noise is None else tf.cast(phase_noise, tf.float64) ** 2 / 2

    def part(lags: np.ndarray) -> tf.Tensor:
        size = (1 - abs(lags) / fft_size) * tf.exp(-damping * abs(lags.astype(float)))
        return tf.cast(size, tf.complex128) * phasor(cfo * (2 * math.pi / fft_size * lags))

    return part(lags) + part(lags - fft_size)


def oscillator_ici(cfo: tf.Tensor, fft_size: int, phase_noise: Any = None) -> tf.Tensor:
    """``1 - E|φ₀|²`` in double precision, in the shape of ``cfo``."""
    return tf.nn.relu(tf.reduce_mean(1 - tf.math.real(window_correlation(cfo, fft_size, phase_noise)), axis=-1))


def check_l_min(l_min: Any) -> int:
    """Sionna's smallest time lag, which is not positive."""
    return -checks.count("-l_min", -np.asarray(l_min), 0)
