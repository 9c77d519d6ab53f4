"""A carrier frequency offset (CFO), and its removal, on time samples and on resource grids."""

import math
from typing import Any, ClassVar

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..core.grid import SAMPLE_AXES, check_grid, received_axes, window_starts
from ..core.layer import PhyLayer
from ..core.requirements import required
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape, is_variable, known_value, phasor, squared_magnitude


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
            f"{signal.shape[1]}; got shape {offsets.shape.as_list()}. The channel model sets num_rx."
        )
    return offsets[(None,) * (2 - offsets.shape.rank) + (...,)]


def oscillator(cfo: tf.Tensor, samples: Any, fft_size: int) -> tf.Tensor:
    """``exp(i2πεn/N)`` at the samples n, as [batch, num_rx, samples]."""
    return phasor(cfo[..., None] * (tf.cast(samples, cfo.dtype) * (2 * math.pi / fft_size)))


def cfo_leakage(cfo: tf.Tensor, fft_size: int) -> tf.Tensor:
    """``1 - |φ₀|²``, in the shape of ``cfo``."""
    return tf.nn.relu(1 - squared_magnitude(tf.reduce_mean(oscillator(cfo, np.arange(fft_size), fft_size), axis=-1)))


def shift_samples(y: tf.Tensor, cfo: tf.Tensor, fft_size: int) -> tf.Tensor:
    """Apply a CFO to time samples [batch, num_rx, num_rx_ant, samples]."""
    return y * oscillator(cfo, tf.range(tf.shape(y)[-1]), fft_size)[:, :, None]


def shift_grid(y: tf.Tensor, cfo: tf.Tensor, starts: np.ndarray, l_min: int) -> tf.Tensor:
    """Apply Φ by two FFTs, and each OFDM symbol's common phase, to [batch, num_rx, num_rx_ant, symbols, fft_size]."""
    fft_size = y.shape[-1]
    # A window that opens early wraps around, so the ramp starts that many samples before the symbol.
    ramp = oscillator(cfo, (np.arange(fft_size) - l_min) % fft_size, fft_size)[:, :, None, None]
    return tf.signal.fft(tf.signal.ifft(y) * ramp) * oscillator(cfo, starts, fft_size)[:, :, None, :, None]


def check_l_min(l_min: Any) -> int:
    """Sionna's smallest time lag, which is not positive."""
    return -checks.count("-l_min", -np.asarray(l_min), 0)


class LayerWithCFO(PhyLayer):
    """A layer on a `resource_grid` whose `cfo` may be assigned, and is saved as it then is."""

    _ASSIGNABLE: ClassVar[dict[str, str]] = {"cfo": "_checked_cfo"}

    def _checked_cfo(self, cfo: Any) -> Any:
        return check_cfo(cfo, self.resource_grid.fft_size)


@register
class CarrierFrequencyOffset(LayerWithCFO):
    """A CFO on time samples: ``y[n]·exp(i2πεn/fft_size)``.

    n counts from the first sample given, so the phase runs on through prefixes of any lengths, and through the
    extra samples of `TimeChannel`. `time_to_effective_channel` gives the channel that the detector then needs.

    Args:
        resource_grid: The grid, which sets the subcarrier spacing.
        cfo: ε in subcarrier spacings: a scalar, [num_rx] or [batch, num_rx].
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: [batch, num_rx, num_rx_ant, num_time_samples]. The output has the same shape.
        - ``cfo``: optional, replaces the layer's.

    Example:
        >>> y = CarrierFrequencyOffset(ResourceGrid(1, 4, 15e3), cfo=0.5)(tf.ones([1, 1, 1, 3]))
        >>> np.angle(y, deg=True).round().ravel().tolist()
        [0.0, 45.0, 90.0]
    """

    def __init__(
        self, resource_grid: ResourceGrid, cfo: Any = 0.0, precision: str | None = None, **kwargs: Any
    ) -> None:
        super().__init__({"resource_grid": resource_grid}, precision, **kwargs)
        self.resource_grid = check_grid(resource_grid)
        self.cfo = cfo

    def call(self, y: Any, cfo: Any = None) -> tf.Tensor:
        y, size = as_tensor("y", y, self.cdtype), self.resource_grid.fft_size
        check_shape("y", y, SAMPLE_AXES)
        return shift_samples(y, cfo_of_receivers(self.cfo if cfo is None else cfo, y, size), size)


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
        offsets = -cfo_of_receivers(cfo, y, self.resource_grid.fft_size)
        if y.shape.rank == len(SAMPLE_AXES):
            return shift_samples(y, offsets, self.resource_grid.fft_size)
        check_shape("y", y, received_axes(self.resource_grid), "Time samples have four axes.")
        return shift_grid(y, offsets, self._starts, self._l_min)
