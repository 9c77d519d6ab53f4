"""The impairments at each end of a link: the user's own, then I/Q imbalance, then the amplifier or the ADC."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import complex_normal

from ..._support.plugins import Plugin
from ..._support.spelling import Value
from ...system.radio import OVERSAMPLING
from ...system.settings import RadioSettings
from ..core.compiling import after
from ..core.plugin import build_repeatably, checked_output
from ..core.randomness import all_seeded
from ..core.tensors import precision_with, scaled, squared_magnitude
from .impairments import ADC, SILENCE, Impairment, IQImbalance, Linear, PowerAmplifier
from .samples import Symbols, resampled

# So many samples give a linear gain to about 1% of the distortion's amplitude.
SAMPLE_SIZE = 2**13
_AXES = ("batch", "transmitters or receivers", "antennas", "samples")
_OF_A_TRANSMITTER, _OF_AN_ANTENNA = (0, 2, 3), (3,)


class PluginImpairment(Impairment):
    """Calls the function that a plugin's factory returns. It is a Keras layer so that any weights are the model's."""

    def __init__(self, plugin: Plugin, values: Mapping[str, Value], grid: ResourceGrid, precision: str) -> None:
        super().__init__({}, precision)
        self.plugin = plugin
        self.function = build_repeatably(plugin, (), values, precision=precision)
        self._size, self._prefix = Symbols.of(grid)

    def call(self, samples: tf.Tensor) -> tf.Tensor:
        """Return the user's samples, after checking them."""
        if (factor := self.plugin.oversampling) == 1:
            return self._checked(samples)
        own, fine = Symbols(self._size, self._prefix), Symbols(factor * self._size, factor * self._prefix)
        result = self._checked(fine.with_prefixes(resampled(own.windows(samples), fine.size)))
        return own.with_prefixes(resampled(fine.windows(result), own.size))

    def _checked(self, samples: tf.Tensor) -> tf.Tensor:
        with self.plugin.wrap_errors("when called with (samples)"):
            result = self.function(samples)
        axes = dict(zip(_AXES, samples.shape, strict=True))
        return checked_output(self.plugin, "samples", result, axes, self.cdtype, finite=True)


class Radios(NamedTuple):
    """The impairments of a link's transmitters and of its receivers, each in the order in which they act."""

    tx: list[Impairment]
    rx: list[Impairment]

    @classmethod
    def of(cls, settings: RadioSettings, grid: ResourceGrid, precision: str) -> "Radios":
        """Build the layers that these settings ask for."""
        return cls._make(_impairments_at(at, settings, grid, precision) for at in cls._fields)


def _impairments_at(at: str, settings: RadioSettings, grid: ResourceGrid, precision: str) -> list[Impairment]:
    own = settings.own_impairments(at)
    layers: list[Impairment] = [PluginImpairment(plugin, settings.plugin_keys, grid, precision) for plugin in own]
    gain_db, phase_deg = getattr(settings, f"{at}_iq_gain_db"), getattr(settings, f"{at}_iq_phase_deg")
    if gain_db or phase_deg:
        layers.append(IQImbalance(gain_db, phase_deg, precision))
    if at == "tx" and settings.pa_backoff_db is not None:
        layers.append(PowerAmplifier(settings.pa_backoff_db, settings.pa_smoothness, grid, precision))
    if at == "rx" and settings.adc_bits:
        layers.append(ADC(settings.adc_bits, grid, precision))
    return layers


def through_receivers(layers: Sequence[Impairment], samples: tf.Tensor) -> tuple[tf.Tensor, Linear]:
    """Return the samples after a receiver's impairments, and their linear model at each antenna in each frame."""
    linear = Linear()
    for layer in layers:
        before, samples = samples, layer(samples)
        linear = linear.then(layer.linear(before, samples, _OF_AN_ANTENNA))
    return samples, linear


class TransmitterChain(NamedTuple):
    """A transmitter's impairments, each followed by the constant that restores the mean power.

    Attributes:
        power: The mean power of each antenna's samples, [1, transmitters, 1, 1].
        linear: The linear model of all steps together.
    """

    steps: Sequence[tuple[Impairment, tf.Tensor | float]]
    symbols: Symbols
    power: tf.Tensor
    linear: Linear

    @classmethod
    def tuned(
        cls, layers: Sequence[Impairment], symbols: Symbols, power: tf.Tensor, sample: tf.Tensor
    ) -> "TransmitterChain":
        """Find the constants from a ``sample`` of the transmitters' grid."""
        steps, linear, samples = [], Linear(), symbols.modulated(sample)
        for layer in layers:
            before, samples, scale = samples, layer.at_power(samples, power), 1.0
            if not layer.keeps_power:
                old, new = (
                    tf.reduce_mean(squared_magnitude(one), _OF_A_TRANSMITTER, keepdims=True) + SILENCE
                    for one in (before, samples)
                )
                scale = tf.sqrt(old / new)
                samples = scaled(samples, scale)
            steps.append((layer, scale))
            linear = linear.then(layer.linear(before, samples, _OF_A_TRANSMITTER))
        return cls(steps, symbols, power, linear)

    def __call__(self, x: tf.Tensor) -> tf.Tensor:
        """Return the grid that goes on the air, for a grid [batch, transmitters, antennas, symbols, fft_size]."""
        return self.symbols.demodulated(self._samples(x, self.steps)) if self.steps else x

    def papr(self, x: tf.Tensor) -> tf.Tensor:
        """Return each OFDM symbol's peak power before the amplifier, over the mean power, [..., symbols]."""
        steps = [step for step in self.steps if not isinstance(step[0], PowerAmplifier)]
        fine = resampled(self.symbols.windows(self._samples(x, steps)), OVERSAMPLING * self.symbols.size)
        return tf.reduce_max(squared_magnitude(fine), axis=-1) / (self.power + SILENCE)

    def _samples(self, x: tf.Tensor, steps: Sequence[tuple[Impairment, tf.Tensor | float]]) -> tf.Tensor:
        gain = self.linear.gain
        samples = self.symbols.modulated(after(gain, x) if tf.is_tensor(gain) else x)
        for layer, scale in steps:
            samples = scaled(layer.at_power(samples, self.power), scale)
        return samples


def gaussian_distortion(layers: Sequence[Impairment], grid: ResourceGrid, ends: Sequence[int], power: float) -> float:
    """Return the power of the image and the distortion, relative to a Gaussian OFDM signal of this power.

    ``ends`` is the number of transmitters or receivers, and that of their antennas.
    """
    if not layers:
        return 0.0
    shape = [max(1, SAMPLE_SIZE // grid.fft_size // grid.num_ofdm_symbols), *ends, grid.num_ofdm_symbols, grid.fft_size]
    with tf.init_scope(), all_seeded(tf.constant([0, 0])):
        sample = complex_normal(shape, power, precision_with(layers[0].cdtype))
        level = tf.fill([1, 1, 1, 1], tf.constant(power, sample.dtype.real_dtype))
        linear = TransmitterChain.tuned(layers, Symbols.of(grid), level, sample).linear
        return linear.image + float(tf.reduce_max(linear.distortion))
