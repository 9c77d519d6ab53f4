"""I/Q imbalance, the power amplifier, the ADC and a timing offset, as Keras layers on time samples."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ...system.radio import OVERSAMPLING, best_quantizer, iq_coefficients
from ...system.settings import RadioSettings
from ..core.compiling import stored
from ..core.grid import check_grid
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import TensorLike, as_tensor, as_variance, lengths_of, scaled, squared_magnitude
from .samples import Symbols, resampled

_USUAL = RadioSettings()
# A power below this counts as silence, which must give neither NaN nor an infinite gradient.
SILENCE = 1e-18


class Linear(NamedTuple):
    """An impairment as a linear gain and uncorrelated interference, ``out = gain·(in + image + distortion)``.

    Attributes:
        gain: A number, or a tensor [batch or 1, transmitters or receivers, antennas or 1, 1].
        image: The power that each subcarrier sends to its mirror, relative to its own.
        distortion: The power that is spread over all subcarriers, relative to the input's, in the same shape.
    """

    gain: tf.Tensor | complex = 1.0
    image: float = 0.0
    distortion: tf.Tensor | float = 0.0

    @classmethod
    def fitted(cls, before: tf.Tensor, after: tf.Tensor, axes: tuple[int, ...]) -> "Linear":
        """Return Bussgang's decomposition of the samples ``after`` an impairment, with the means over these axes."""
        power = tf.reduce_mean(squared_magnitude(before), axes, keepdims=True) + SILENCE
        gain = scaled(tf.reduce_mean(after * tf.math.conj(before), axes, keepdims=True), 1 / power)
        rest = tf.reduce_mean(squared_magnitude(after - gain * before), axes, keepdims=True)
        return cls(gain, 0.0, rest / (squared_magnitude(gain) * power + SILENCE))

    def then(self, later: "Linear") -> "Linear":
        """Return this impairment followed by another."""
        distortion = self.distortion + later.distortion * (1 + self.image + self.distortion)
        return Linear(self.gain * later.gain, self.image + later.image, distortion)


class Impairment(PhyLayer):
    """Base class of the layers that distort time samples. A link chains them at each of its ends."""

    # Whether a transmitter's mean power is the same after it.
    keeps_power = False

    def at_power(self, samples: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
        """Apply the layer in transmitters whose mean ``power`` is known, as [1, transmitters, 1, 1]."""
        return self(samples)

    def linear(self, before: tf.Tensor, after: tf.Tensor, axes: tuple[int, ...]) -> Linear:
        """Return the layer's linear model. Without a closed form, it is fitted to these samples over these axes."""
        return Linear.fitted(before, after, axes)


def _checked(name: str, key: str, value: object) -> float:
    """Return a layer's argument, which has the range of this config key."""
    try:
        return RadioSettings.checked(key, checks.number(name, value))
    except checks.InvalidValueError as error:
        raise checks.InvalidValueError(name, error.reason) from None


def _symbols_of(grid: ResourceGrid | None, samples: tf.Tensor) -> Symbols:
    """Return the grid's OFDM symbols. Without a grid, the whole last axis is one symbol."""
    if samples.shape[-1:].num_elements() is None or not samples.shape.rank:
        raise ValueError(f"samples must have a last axis of a known length, for the time; got shape {samples.shape}.")
    return Symbols(samples.shape[-1], 0) if grid is None else Symbols.of(grid)


@register
class IQImbalance(Impairment):
    """Applies the I/Q imbalance of a transmitter or a receiver to time samples.

    The output is ``μ·x + ν·x*``. With ``i = 10^(gain_db/40)·exp(-jθ/2)``, μ is proportional to ``i + 1/i`` and ν to
    ``i - 1/i``, and ``|μ|² + |ν|² = 1``. So each subcarrier gets the image of the one on the other side of DC.

    Args:
        gain_db: The gain of the in-phase branch over that of the quadrature branch, in dB.
        phase_deg: θ, the error in the angle between the two branches, in degrees.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Attributes:
        mu, nu: μ and ν. Multiply the detector's channel by μ. The image rejection ratio is ``|μ/ν|²``.

    Call arguments:
        - ``samples``: complex samples of any shape, such as [batch, num_rx, num_rx_ant, num_time_samples].

    Returns:
        A tensor in the shape of ``samples``.

    Example:
        >>> imbalance = IQImbalance(gain_db=1, phase_deg=5)
        >>> round(20 * math.log10(abs(imbalance.mu / imbalance.nu)), 1), imbalance(tf.ones([2, 160])).shape.as_list()
        (22.8, [2, 160])
    """

    keeps_power = True

    def __init__(
        self, gain_db: float = 0.0, phase_deg: float = 0.0, precision: str | None = None, **kwargs: object
    ) -> None:
        gain_db = _checked("gain_db", "tx_iq_gain_db", gain_db)
        phase_deg = _checked("phase_deg", "tx_iq_phase_deg", phase_deg)
        super().__init__({"gain_db": gain_db, "phase_deg": phase_deg}, precision, **kwargs)
        self.mu, self.nu = iq_coefficients(gain_db, phase_deg)

    def call(self, samples: TensorLike) -> tf.Tensor:
        """Return the samples with their image."""
        x = as_tensor("samples", samples, self.cdtype)
        return self.mu * x + self.nu * tf.math.conj(x)

    def linear(self, before: tf.Tensor, after: tf.Tensor, axes: tuple[int, ...]) -> Linear:
        return Linear(self.mu, abs(self.nu / self.mu) ** 2)


@register
class PowerAmplifier(Impairment):
    """Applies Rapp's model of a solid-state power amplifier to time samples.

    The output is ``x·(1 + (|x|²/P_sat)^p)^(-1/2p)``, and ``P_sat = input_power·10^(backoff_db/10)``. The layer
    interpolates the samples to a higher rate first, and afterwards filters out what has fallen outside the band. Its
    output has less power than its input. `RSSCMALink` scales it back, so that Eb/N0 is that of the radiated signal.

    Args:
        backoff_db: The input back-off: the saturation power over the mean input power, in dB.
        smoothness: The exponent p. A large p clips the signal.
        resource_grid: The `ResourceGrid` of an `OFDMModulator`'s output. Each OFDM symbol is then interpolated by
            itself, and keeps its cyclic prefix. Without a grid, the last axis is interpolated as a whole.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        input_power: The mean power of the samples. By default, each call measures it for each transmitter, over the
            whole batch and all antennas.
        oversampling: The multiple of the sample rate at which the amplifier acts. With 1, the output is the formula.

    Call arguments:
        - ``samples``: complex samples, [batch, num_tx, num_tx_ant, num_time_samples], or [..., num_time_samples] with
          fewer axes for one transmitter.

    Returns:
        A tensor in the shape of ``samples``. Multiply the detector's channel by ``linear_gain(samples)``.

    Example:
        >>> amplifier = PowerAmplifier(backoff_db=0, input_power=1, oversampling=1)
        >>> abs(amplifier([0.1, 1, 10])).numpy().astype(float).round(3).tolist()
        [0.1, 0.841, 1.0]
    """

    def __init__(
        self,
        backoff_db: float,
        smoothness: float = _USUAL.pa_smoothness,
        resource_grid: ResourceGrid | None = None,
        precision: str | None = None,
        *,
        input_power: float | None = None,
        oversampling: int = OVERSAMPLING,
        **kwargs: object,
    ) -> None:
        backoff_db = _checked("backoff_db", "pa_backoff_db", backoff_db)
        smoothness = _checked("smoothness", "pa_smoothness", smoothness)
        input_power = None if input_power is None else checks.number("input_power", input_power, SILENCE)
        oversampling = checks.count("oversampling", oversampling)
        arguments = {"backoff_db": backoff_db, "smoothness": smoothness, "resource_grid": resource_grid}
        super().__init__(arguments | {"input_power": input_power, "oversampling": oversampling}, precision, **kwargs)
        self.backoff_db = backoff_db
        self.smoothness = smoothness
        self.resource_grid = resource_grid and check_grid(resource_grid)
        self.input_power = input_power
        self.oversampling = oversampling

    def call(self, samples: TensorLike) -> tf.Tensor:
        """Return the amplified samples."""
        x = as_tensor("samples", samples, self.cdtype)
        if self.input_power is None:
            return self.at_power(x, tf.reduce_mean(squared_magnitude(x), _of_a_transmitter(x), keepdims=True))
        return self.at_power(x, as_variance("input_power", self.input_power, self.rdtype))

    def at_power(self, samples: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
        symbols = _symbols_of(self.resource_grid, samples)
        x = resampled(symbols.windows(samples), self.oversampling * symbols.size)
        level = squared_magnitude(x) / (power[..., None] * 10 ** (self.backoff_db / 10) + SILENCE)
        # In logarithms, no exponent can overflow.
        excess = self.smoothness * tf.math.log(level + SILENCE)
        loss = tf.nn.relu(excess) + tf.math.log(1 + tf.exp(-tf.abs(excess)))
        [gain] = stored(tf.exp(loss / (-2 * self.smoothness)))
        return symbols.with_prefixes(resampled(scaled(x, gain), symbols.size))

    def linear_gain(self, samples: TensorLike) -> tf.Tensor:
        """Return each transmitter's Bussgang gain ``E[out·conj(in)]/E|in|²`` for these samples, as [num_tx]."""
        x = as_tensor("samples", samples, self.cdtype)
        return tf.reshape(Linear.fitted(x, self(x), _of_a_transmitter(x)).gain, [-1])


def _of_a_transmitter(samples: tf.Tensor) -> tuple[int, ...]:
    """Return the axes along which samples belong to one transmitter."""
    return tuple(axis for axis in range(samples.shape.rank) if axis != 1 or samples.shape.rank < 4)


@register
class ADC(Impairment):
    """Quantises the real and the imaginary part of time samples, as an analogue-to-digital converter (ADC) does.

    Each part x becomes ``Δ·(⌊x/Δ⌋ + 1/2)``, limited to ``2^bits`` levels. The step Δ has the least squared error for a
    Gaussian with the samples' own power, as after an ideal gain control. The gradient is that of the identity (a
    straight-through gradient), so the layers before the ADC can be trained.

    Args:
        bits: The resolution of each part, from 1 to 16.
        resource_grid: The `ResourceGrid`. The gain control then sets Δ for each antenna and OFDM symbol, from the
            symbol's FFT window. Without a grid, it sets Δ once for the whole last axis.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Attributes:
        gain: The linear gain for a Gaussian input. Multiply the detector's channel by it.

    Call arguments:
        - ``samples``: complex samples [..., num_time_samples].

    Returns:
        A tensor in the shape of ``samples``.

    Example:
        >>> len(np.unique(tf.math.real(ADC(bits=2)(np.linspace(-3, 3, 100)))))
        4
    """

    def __init__(
        self, bits: int, resource_grid: ResourceGrid | None = None, precision: str | None = None, **kwargs: object
    ) -> None:
        bits = int(_checked("bits", "adc_bits", bits))
        super().__init__({"bits": bits, "resource_grid": resource_grid}, precision, **kwargs)
        self.bits = bits
        self.resource_grid = resource_grid and check_grid(resource_grid)
        self.gain = best_quantizer(bits).gain

    def call(self, samples: TensorLike) -> tf.Tensor:
        """Return the quantised samples."""
        x = as_tensor("samples", samples, self.cdtype)
        symbols, steady = _symbols_of(self.resource_grid, x), tf.stop_gradient(x)
        power = tf.reduce_mean(squared_magnitude(symbols.windows(steady, allows_tail=True)), axis=-1)
        step = symbols.on_samples(best_quantizer(self.bits).step * tf.sqrt(power / 2), x.shape[-1])
        top = 2 ** (self.bits - 1)
        real, imag = (
            step * (tf.clip_by_value(tf.floor(tf.math.divide_no_nan(part(steady), step)), -top, top - 1) + 0.5)
            for part in (tf.math.real, tf.math.imag)
        )
        return tf.complex(real, imag) + (x - steady)

    def linear(self, before: tf.Tensor, after: tf.Tensor, axes: tuple[int, ...]) -> Linear:
        return Linear(self.gain, 0.0, best_quantizer(self.bits).distortion)


@register
class TimingOffset(PhyLayer):
    """Delays time samples by whole samples, ``out[n] = in[n - offset]``, while the receiver's FFT windows stay.

    The frames of a batch are taken to be sent one after another, and the first after the last. So the samples that
    move into a frame are those of its neighbour. Subcarrier k, counted from DC, turns by ``exp(-j2πk·offset/N)``.

    Args:
        offset: The delay in samples, which is negative for an early signal. A list has one for each transmitter.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``samples``: complex samples, [batch, num_tx, num_tx_ant, num_time_samples]. With one offset, any axes may
          stand between the first and the last.

    Returns:
        A tensor in the shape of ``samples``. Multiply the detector's channel by ``phase_ramp(fft_size)``.

    Example:
        >>> tf.math.real(TimingOffset(1)([[1, 2, 3], [4, 5, 6]])).numpy().tolist()
        [[6.0, 1.0, 2.0], [3.0, 4.0, 5.0]]
    """

    def __init__(self, offset: TensorLike, precision: str | None = None, **kwargs: object) -> None:
        try:
            offsets = np.atleast_1d(RadioSettings.checked("timing_offset", offset))
        except checks.InvalidValueError as error:
            raise checks.InvalidValueError("offset", error.reason) from None
        super().__init__({"offset": offsets.tolist()}, precision, **kwargs)
        self._offsets = offsets

    def call(self, samples: TensorLike) -> tf.Tensor:
        """Return the delayed samples."""
        x = as_tensor("samples", samples, self.cdtype)
        if len(self._offsets) == 1:
            return _delayed(x[None], self._offsets[0])[0] if x.shape.rank == 1 else _delayed(x, self._offsets[0])
        if x.shape.rank < 3 or x.shape[1] != len(self._offsets):
            raise ValueError(
                f"offset has {len(self._offsets)} values, so samples must have the shape [batch, "
                f"num_tx={len(self._offsets)}, ..., num_time_samples]; got {x.shape.as_list()}."
            )
        return tf.stack(list(map(_delayed, tf.unstack(x, axis=1), self._offsets)), axis=1)

    def phase_ramp(self, fft_size: int) -> tf.Tensor:
        """Return the factor of each transmitter's channel, as [num_tx or 1, 1, 1, fft_size]."""
        turns = self._offsets[:, None, None, None] * (np.arange(fft_size) - fft_size // 2) / fft_size
        return tf.constant(np.exp(-2j * math.pi * turns), self.cdtype)


def _delayed(frames: tf.Tensor, offset: int) -> tf.Tensor:
    """Delay frames [batch, ..., samples] as one long signal."""
    length = lengths_of(frames)[-1]
    whole, rest = offset // length, offset % length
    own, earlier = (tf.roll(frames, whole + back, axis=0) for back in (0, 1))
    return tf.concat([earlier[..., length - rest :], own[..., : length - rest]], axis=-1)
