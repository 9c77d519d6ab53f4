"""The layers that apply an oscillator's phase to time samples, and that undo a CFO."""

from typing import Any, ClassVar

import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..core.grid import SAMPLE_AXES, check_grid, received_axes, window_starts
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape, is_variable, known_value, lengths_of
from .direction import by_oscillator, over_paths
from .oscillator import Oscillator, as_phase_noise, check_cfo, check_l_min, wiener_phase


class LayerWithCFO(PhyLayer):
    """A layer on a `resource_grid` whose `cfo` may be assigned, and is saved as it then is."""

    _ASSIGNABLE: ClassVar[dict[str, str]] = {"cfo": "_checked_cfo"}

    def _checked_cfo(self, cfo: Any) -> Any:
        return check_cfo(cfo, self.resource_grid.fft_size)


class LayerWithOscillator(LayerWithCFO):
    """The same of its `phase_noise`."""

    _ASSIGNABLE: ClassVar[dict[str, str]] = {**LayerWithCFO._ASSIGNABLE, "phase_noise": "_checked_phase_noise"}

    def _checked_phase_noise(self, phase_noise: Any) -> Any:
        as_phase_noise(phase_noise, self.rdtype)
        return phase_noise if is_variable(phase_noise) else checks.number("phase_noise", known_value(phase_noise))

    def _sigma(self, given: Any = None) -> tf.Tensor | None:
        """A call's phase noise or the layer's; None if there is none."""
        value = self.phase_noise if given is None else given
        return None if isinstance(value, int | float) and not value else as_phase_noise(value, self.rdtype)

    def _oscillator(self, signal: tf.Tensor, length: Any, cfo: Any, phase_noise: Any, phase: Any) -> Oscillator:
        """That of a call, for a signal [batch, oscillators, ...] that lasts this many samples."""
        if phase is not None and phase_noise is not None:
            raise ValueError("phase is a draw of the phase noise, so phase_noise cannot go with it. Pass one.")
        if phase is None and (sigma := self._sigma(phase_noise)) is not None:
            phase = wiener_phase([*lengths_of(signal)[:2], length], sigma, self.precision)
        return Oscillator.of(self.cfo if cfo is None else cfo, phase, signal, self.resource_grid.fft_size, length)


@register
class CarrierFrequencyOffset(LayerWithOscillator):
    """An oscillator on time samples: ``y[n]·exp(i2πεn/fft_size + iθ[n])``, with a CFO ε and a Wiener phase θ.

    n counts from the first sample given, so the phase runs on through prefixes of any lengths, and through the
    extra samples of `TimeChannel`. `time_to_effective_channel` gives the channel that the detector then needs.

    Args:
        resource_grid: The grid, which sets the subcarrier spacing.
        cfo: ε in subcarrier spacings: a scalar, [num_rx] or [batch, num_rx].
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        phase_noise: The deviation of θ's step from one sample to the next, in radians.
        return_phase: Return θ too, as [batch, num_rx, num_time_samples].

    Call arguments:
        - ``y``: [batch, num_rx, num_rx_ant, num_time_samples]. The output has the same shape. An uplink's users have
          oscillators of their own, so there pass the taps of `cir_to_time_channel`, before `ApplyTimeChannel`.
        - ``cfo``, ``phase_noise``: optional, replace the layer's.
        - ``phase``: optional, a θ from `wiener_phase` to use instead of a new draw.

    Example:
        >>> import numpy as np
        >>> y = CarrierFrequencyOffset(ResourceGrid(1, 4, 15e3), cfo=0.5)(tf.ones([1, 1, 1, 3]))
        >>> np.angle(y, deg=True).round().ravel().tolist()
        [0.0, 45.0, 90.0]
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cfo: Any = 0.0,
        precision: str | None = None,
        *,
        phase_noise: Any = 0.0,
        return_phase: bool = False,
        **kwargs: Any,
    ) -> None:
        return_phase = checks.flag("return_phase", return_phase)
        super().__init__({"resource_grid": resource_grid, "return_phase": return_phase}, precision, **kwargs)
        self.resource_grid, self._return_phase = check_grid(resource_grid), return_phase
        self.cfo, self.phase_noise = cfo, phase_noise

    def call(self, y: Any, cfo: Any = None, phase_noise: Any = None, phase: Any = None) -> Any:
        y = as_tensor("y", y, self.cdtype)
        are_taps = y.shape.rank == 7 and y.shape[-2] != 1
        signal = by_oscillator(y)[..., 0] if are_taps else y
        check_shape("y", signal, SAMPLE_AXES, "Taps have seven axes, with a time step for each sample.")
        oscillator = self._oscillator(signal, length := lengths_of(signal)[-1], cfo, phase_noise, phase)
        shifted = y * over_paths(oscillator.on_samples(length), y) if are_taps else oscillator.shift_samples(y)
        phase = oscillator.phase
        if not self._return_phase:
            return shifted
        return shifted, tf.zeros_like(signal[:, :, 0], self.rdtype) if phase is None else phase


@register
class CFOCorrector(PhyLayer):
    """Undoes a CFO in any Sionna OFDM link: ``y[n]·exp(-i2πεn/fft_size)`` on samples, or ``Φ(-ε)·y`` on a grid.

    Args:
        resource_grid: The grid.
        cyclic_prefix_length: One length, or one for each OFDM symbol, where they are not the grid's.
        l_min: That of `OFDMDemodulator`, for a grid that it made.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: samples [batch, num_rx, num_rx_ant, num_time_samples], or a grid
          [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]. The output has the same shape.
        - ``cfo``: the true CFO or an estimate: a scalar, [num_rx] or [batch, num_rx].

    Example:
        >>> import numpy as np
        >>> grid, y = ResourceGrid(1, 4, 15e3), tf.ones([1, 1, 1, 3])
        >>> np.allclose(CFOCorrector(grid)(CarrierFrequencyOffset(grid, 0.3)(y), 0.3), y)
        True
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cyclic_prefix_length: Any = None,
        l_min: int = 0,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        arguments = {"resource_grid": resource_grid, "cyclic_prefix_length": cyclic_prefix_length, "l_min": l_min}
        super().__init__(arguments, precision, **kwargs)
        self.resource_grid = resource_grid
        self._starts, self._l_min = window_starts(resource_grid, cyclic_prefix_length), check_l_min(l_min)

    def call(self, y: Any, cfo: Any) -> tf.Tensor:
        y = as_tensor("y", y, self.cdtype)
        oscillator = Oscillator.of(cfo, None, y, self.resource_grid.fft_size)
        undoing = oscillator._replace(cfo=-oscillator.cfo)
        if y.shape.rank == len(SAMPLE_AXES):
            return undoing.shift_samples(y)
        check_shape("y", y, received_axes(self.resource_grid), "Time samples have four axes.")
        return undoing.shift_grid(y, self._starts, self._l_min)
