"""A carrier frequency offset (CFO) and phase noise in a user's own Sionna pipeline.

`CarrierFrequencyOffset` applies both to time samples, and `CFOCorrector` undoes a CFO. `effective_channel` and
`time_to_effective_channel` give the channel that a detector then needs.
"""

from typing import ClassVar

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ...system.channel.taps import steering_matrix
from ..core.compiling import without_autograph
from ..core.grid import CHANNEL_AXES, SAMPLE_AXES, check_grid, received_axes, window_starts
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import PrefixLengths, TensorLike, as_tensor, check_shape, is_variable, known_value, lengths_of
from .oscillator import Oscillator, as_phase_noise, check_cfo, check_l_min, check_oscillator_at, oscillator_end
from .radio import Impairments


def _is_zero(value: object) -> bool:
    return isinstance(value, int | float) and not value


class LayerWithCFO(PhyLayer):
    """Base class of the layers whose ``cfo`` can be assigned. A traced function gets the latest value."""

    _ASSIGNABLE: ClassVar[dict[str, str]] = {"cfo": "_checked_cfo"}
    # Whatever is assigned, the attribute holds an array, a tensor or a variable.
    cfo: tf.Tensor

    def _checked_cfo(self, cfo: tf.Tensor) -> TensorLike:
        return check_cfo(cfo, self.resource_grid.fft_size)

    def _cfo_of_call(self, given: TensorLike | None) -> TensorLike:
        """Return the CFO that a call gives, or else the layer's."""
        return self._current("cfo", self.rdtype) if given is None else given


class LayerWithOscillator(LayerWithCFO):
    """Base class of the layers whose ``cfo`` and ``phase_noise`` can be assigned."""

    _ASSIGNABLE: ClassVar[dict[str, str]] = {**LayerWithCFO._ASSIGNABLE, "phase_noise": "_checked_phase_noise"}

    def _checked_phase_noise(self, phase_noise: tf.Tensor) -> TensorLike:
        as_phase_noise(phase_noise, self.rdtype)
        return phase_noise if is_variable(phase_noise) else checks.number("phase_noise", known_value(phase_noise))

    def _phase_noise_of_call(self, given: TensorLike | None = None) -> tf.Tensor | None:
        """Return the phase noise that a call gives, or else the layer's. Return None if it is a plain zero."""
        value = given
        if given is None:
            # Without phase noise, a graph draws no phase, so it has no place for a later value.
            value = self._current("phase_noise", None if _is_zero(self.phase_noise) else self.rdtype)
        return None if _is_zero(value) else as_phase_noise(value, self.rdtype)

    def _impairments(
        self, no: tf.Tensor | None, cfo: TensorLike | None, phase_noise: TensorLike | None, phase: TensorLike | None
    ) -> Impairments:
        """Return the values of a call, with the layer's own in place of those that it leaves out."""
        if phase is not None and phase_noise is not None:
            raise ValueError(
                "The call has both phase and phase_noise. phase is a finished draw of the phase noise, so pass only "
                "one."
            )
        return Impairments(no, self._cfo_of_call(cfo), self._phase_noise_of_call(phase_noise))


@register
class CarrierFrequencyOffset(LayerWithOscillator):
    """Applies a carrier frequency offset (CFO) and phase noise to time samples.

    The output is ``y[n]·exp(i2πεn/fft_size + iθ[n])``, where ε is the CFO and θ is a Wiener phase. The index n counts
    from the first sample given, so the phase keeps running through the cyclic prefixes and through the extra samples
    of `TimeChannel`. `time_to_effective_channel` gives the channel that the detector then needs.

    Args:
        resource_grid: The `ResourceGrid`, which sets the subcarrier spacing.
        cfo: ε in subcarrier spacings: a scalar, [oscillators] or [batch, oscillators].
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        phase_noise: The standard deviation of the steps of θ, in rad/sample.
        return_phase: Also return θ, with the shape [batch, oscillators, num_time_samples].
        oscillator_at: For channel taps as the input: ``"receiver"`` or ``"transmitter"``, the end that has the
            oscillators. The default follows the grid, as the direction of a `Frame` does: the transmitters if it has
            several, and else the receivers. Taps that fit neither an uplink nor a downlink need this argument.

    Call arguments:
        - ``y``: received samples, [batch, num_rx, num_rx_ant, num_time_samples], with an oscillator at each receiver.
          For oscillators at the transmitters, pass the taps of `cir_to_time_channel` instead, and give the result to
          `ApplyTimeChannel`.
        - ``cfo``, ``phase_noise``: optional values that replace the layer's.
        - ``phase``: an optional θ from `wiener_phase`, in place of a new draw.

    Returns:
        A tensor in the shape of ``y``.

    Example:
        >>> import numpy as np
        >>> y = CarrierFrequencyOffset(ResourceGrid(1, 4, 15e3), cfo=0.5)(tf.ones([1, 1, 1, 3]))
        >>> np.angle(y, deg=True).round().ravel().tolist()
        [0.0, 45.0, 90.0]
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cfo: TensorLike = 0.0,
        precision: str | None = None,
        *,
        phase_noise: TensorLike = 0.0,
        return_phase: bool = False,
        oscillator_at: str | None = None,
        **kwargs: object,
    ) -> None:
        arguments = {
            "resource_grid": resource_grid,
            "return_phase": checks.flag("return_phase", return_phase),
            "oscillator_at": check_oscillator_at(oscillator_at),
        }
        super().__init__(arguments, precision, **kwargs)
        self._return_phase = arguments["return_phase"]
        self._oscillator_at = arguments["oscillator_at"]
        self.resource_grid = check_grid(resource_grid)
        self.cfo = cfo
        self.phase_noise = phase_noise

    def call(
        self,
        y: TensorLike,
        cfo: TensorLike | None = None,
        phase_noise: TensorLike | None = None,
        phase: TensorLike | None = None,
    ) -> tf.Tensor | tuple[tf.Tensor, tf.Tensor]:
        """Return the rotated samples or taps, followed by the phase noise if the layer was asked for it."""
        values = as_tensor("y", y, self.cdtype)
        are_taps = values.shape.rank == 7 and values.shape[-2] != 1
        if self._oscillator_at == "transmitter" and not are_taps:
            raise ValueError(
                'With oscillator_at="transmitter", y must be the channel taps, with a time step for each sample. In '
                "received samples, the transmitters' signals are already added up."
            )
        impairments = self._impairments(None, cfo, phase_noise, phase)
        end = None
        if are_taps:
            draws = (phase, impairments.phase_noise)
            end = oscillator_end(self._oscillator_at, values, self.resource_grid, impairments.cfo, *draws)
        signal = values if end is None else end.by_oscillator(values)[..., 0]
        check_shape("y", signal, SAMPLE_AXES, "Channel taps have seven axes, with a time step for each sample.")
        length = lengths_of(signal)[-1]
        oscillator = impairments.draw_oscillator(signal, self.resource_grid.fft_size, length, phase)
        if end is None:
            shifted = oscillator.shift_samples(values)
        else:
            shifted = values * end.on_channel_axes(oscillator.on_samples(length))
        if not self._return_phase:
            return shifted
        return shifted, tf.zeros_like(signal[:, :, 0], self.rdtype) if oscillator.phase is None else oscillator.phase


@register
class CFOCorrector(PhyLayer):
    """Removes a carrier frequency offset (CFO) from the received signal of any Sionna OFDM link.

    On time samples the output is ``y[n]·exp(-i2πεn/fft_size)``. On a resource grid it is ``Φ(-ε)·y``, which is the same
    rotation applied between an inverse FFT and an FFT.

    Args:
        resource_grid: The `ResourceGrid`.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        l_min: The ``l_min`` of the `OFDMDemodulator` that made the grid, if one did.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: samples [batch, num_rx, num_rx_ant, num_time_samples], or a grid [batch, num_rx, num_rx_ant,
          num_ofdm_symbols, fft_size].
        - ``cfo``: the true CFO ε or an estimate, in subcarrier spacings: a scalar, [num_rx] or [batch, num_rx].

    Returns:
        A tensor in the shape of ``y``.

    Example:
        >>> import numpy as np
        >>> grid, y = ResourceGrid(1, 4, 15e3), tf.ones([1, 1, 1, 3])
        >>> np.allclose(CFOCorrector(grid)(CarrierFrequencyOffset(grid, 0.3)(y), 0.3), y)
        True
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cyclic_prefix_length: PrefixLengths | None = None,
        l_min: int = 0,
        precision: str | None = None,
        **kwargs: object,
    ) -> None:
        arguments = {"resource_grid": resource_grid, "cyclic_prefix_length": cyclic_prefix_length, "l_min": l_min}
        super().__init__(arguments, precision, **kwargs)
        self.resource_grid = resource_grid
        self._starts = window_starts(resource_grid, cyclic_prefix_length)
        self._l_min = check_l_min(l_min)

    def call(self, y: TensorLike, cfo: TensorLike) -> tf.Tensor:
        """Return the samples or the grid ``y`` with the CFO removed."""
        signal = as_tensor("y", y, self.cdtype)
        oscillator = Oscillator.of(cfo, None, signal, self.resource_grid.fft_size)
        inverse = oscillator._replace(cfo=-oscillator.cfo)
        if signal.shape.rank == len(SAMPLE_AXES):
            return inverse.shift_samples(signal)
        check_shape("y", signal, received_axes(self.resource_grid), "Time samples have four axes instead.")
        return inverse.shift_grid(signal, self._starts, self._l_min)


@without_autograph
def effective_channel(
    h_freq: tf.Tensor,
    resource_grid: ResourceGrid,
    cfo: TensorLike,
    cyclic_prefix_length: PrefixLengths | None = None,
    *,
    phase: TensorLike | None = None,
    oscillator_at: str | None = None,
) -> tf.Tensor:
    """Return the channel that a detector needs under a carrier frequency offset (CFO) and phase noise.

    It is ``h = φ₀·exp(i2πεt_s/N)·g``. Here g is the frequency response, φ₀ is the oscillator's mean phasor over an FFT
    window, and t_s is the sample at which the window of OFDM symbol s starts.

    Args:
        h_freq: The frequency response g, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols or 1,
            subcarriers].
        resource_grid: The `ResourceGrid`.
        cfo: ε in subcarrier spacings: a scalar, [oscillators] or [batch, oscillators]. After a CFO correction, pass the
            true CFO minus its estimate.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        phase: The phase noise that the signal met, [batch, oscillators, samples], from the frame's first sample on.
        oscillator_at: ``"receiver"`` or ``"transmitter"``: the end that has the oscillators. The default follows
            the grid, as the direction of a `Frame` does: the transmitters if it has several, and else the receivers. A
            channel that fits neither an uplink nor a downlink needs this argument.

    Returns:
        A tensor in the shape of ``h_freq``, with an entry for every OFDM symbol.

    Example:
        >>> h = effective_channel(tf.ones([1, 1, 1, 1, 1, 1, 128], tf.complex64), ResourceGrid(2, 128, 15e3), 0.05)
        >>> h.shape.as_list(), round(float(abs(h).numpy().max()), 4)
        ([1, 1, 1, 1, 1, 2, 128], 0.9959)
    """
    starts = window_starts(resource_grid, cyclic_prefix_length)
    size = resource_grid.fft_size
    h_freq = tf.convert_to_tensor(h_freq)
    num_symbols = 1 if h_freq.shape[-2:-1] == [1] else len(starts)
    check_shape("h_freq", h_freq, {**CHANNEL_AXES, "num_ofdm_symbols": num_symbols, "subcarriers": None})
    end = oscillator_end(oscillator_at, h_freq, resource_grid, cfo, phase)
    oscillator = Oscillator.of(cfo, phase, end.by_oscillator(h_freq), size, starts[-1] + size)
    return h_freq * end.on_channel_axes(oscillator.diagonal(starts))


@without_autograph
def time_to_effective_channel(
    h_time: tf.Tensor,
    resource_grid: ResourceGrid,
    cfo: TensorLike,
    l_min: int,
    cyclic_prefix_length: PrefixLengths | None = None,
    *,
    phase: TensorLike | None = None,
    oscillator_at: str | None = None,
) -> tf.Tensor:
    """Return the channel that a detector needs, from the taps of a link in the time domain.

    It is the diagonal of the chain `TimeChannel`, `CarrierFrequencyOffset` and `OFDMDemodulator`, and is exact with
    Doppler too: ``h[s, n] = Σ_l exp(-i2πnl/N) · mean_t(h_time[t, l]·exp(i2πεt/N))``. The mean is over the samples t in
    the FFT window of OFDM symbol s.

    Args:
        h_time: The taps from `TimeChannel`, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, samples or 1, taps].
        resource_grid: The `ResourceGrid`.
        cfo: The carrier frequency offset ε in subcarrier spacings: a scalar, [oscillators] or [batch, oscillators].
            After a correction, pass the true CFO minus its estimate.
        l_min: The lag of the first tap, in samples.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        phase: The phase noise that `CarrierFrequencyOffset` applied, [batch, oscillators, samples].
        oscillator_at: ``"receiver"`` or ``"transmitter"``: the end that has the oscillators. The default follows
            the grid, as the direction of a `Frame` does: the transmitters if it has several, and else the receivers. A
            channel that fits neither an uplink nor a downlink needs this argument.

    Returns:
        [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].

    Example:
        >>> taps = tf.ones([1, 1, 1, 1, 1, 256, 1], tf.complex64)
        >>> time_to_effective_channel(taps, ResourceGrid(2, 128, 15e3), cfo=0.05, l_min=0).shape.as_list()
        [1, 1, 1, 1, 1, 2, 128]
    """
    starts = window_starts(resource_grid, cyclic_prefix_length)
    size = resource_grid.fft_size
    length = int(starts[-1] + size)
    h_time = tf.convert_to_tensor(h_time)
    check_shape("h_time", h_time, {**CHANNEL_AXES, "num_time_samples": None, "num_taps": None})
    if h_time.shape[-2] == 1:
        taps = effective_channel(
            h_time, resource_grid, cfo, cyclic_prefix_length, phase=phase, oscillator_at=oscillator_at
        )
    elif h_time.shape[-2] is not None and h_time.shape[-2] < length:
        raise ValueError(f"h_time must cover the frame's {length} samples; got {h_time.shape[-2]}.")
    else:
        end = oscillator_end(oscillator_at, h_time, resource_grid, cfo, phase)
        rotation = Oscillator.of(cfo, phase, end.by_oscillator(h_time), size, length).on_samples(length)
        turned = h_time[..., :length, :] * end.on_channel_axes(rotation)
        taps = tf.stack([tf.reduce_mean(turned[..., start : start + size, :], axis=-2) for start in starts], axis=-2)
    steering = steering_matrix(check_l_min(l_min) + np.arange(h_time.shape[-1]), size)
    return tf.tensordot(taps, tf.constant(steering, taps.dtype), 1)
