"""The OFDM channel with a carrier frequency offset, in the frequency domain."""

import warnings
from typing import Any

import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel, cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.ofdm import ResourceGrid

from ..core.grid import CHANNEL_AXES, prefix_lengths, window_starts
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import as_tensor, as_variance, broadcastable, check_shape, squared_magnitude
from .effective import effective_channel
from .fading import StaticTaps
from .oscillator import cfo_of_receivers, check_cfo, check_l_min, shift_grid


@register
class CFOOFDMChannel(PhyLayer):
    """Sionna's `OFDMChannel` with a CFO: ``y = exp(i2πεt_s/N)·Φ·G·x + w`` on OFDM symbol s.

    G is the diagonal frequency response, ``Φ = U·diag(exp(i2πεr/N))·Uᴴ`` is applied by two FFTs, and t_s is the
    sample at which the symbol's FFT window starts. Like Sionna's block, it takes the prefix to cover every echo.

    Args:
        channel_model: Any Sionna `ChannelModel`.
        resource_grid: The grid.
        normalize_channel: Scale each frame's G to a mean energy of 1.
        return_channel: Return the effective diagonal ``h = φ₀·exp(i2πεt_s/N)·g`` too.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        cfo: ε in subcarrier spacings: a scalar, [num_rx] or [batch, num_rx].
        cyclic_prefix_length: One length, or one for each OFDM symbol, where they are not the grid's.
        l_min: That of an `OFDMDemodulator` to match sample for sample. It turns the leakage's phases, not its power.

    Call arguments:
        - ``x``: [batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].
        - ``no``: the noise variance per complex sample: None, a scalar, or with the first axes of y.
        - ``cfo``: optional, replaces the layer's.
        - ``h_freq``: optional, a frequency response to use instead of a new draw.

    Returns:
        ``y`` [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size], and with ``return_channel`` also
        ``h`` [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].

    Example:
        >>> from sionna_rsscma import ExponentialRayleigh
        >>> grid = ResourceGrid(2, 128, 15e3, cyclic_prefix_length=32)
        >>> channel = CFOOFDMChannel(ExponentialRayleigh(grid.bandwidth), grid, cfo=0.02, return_channel=True)
        >>> y, h = channel(tf.ones([8, 1, 1, 2, 128]), 0.1)
        >>> y.shape.as_list(), h.shape.as_list()
        ([8, 1, 1, 2, 128], [8, 1, 1, 1, 1, 2, 128])
    """

    def __init__(
        self,
        channel_model: ChannelModel,
        resource_grid: ResourceGrid,
        normalize_channel: bool = False,
        return_channel: bool = False,
        precision: str | None = None,
        *,
        cfo: Any = 0.0,
        cyclic_prefix_length: Any = None,
        l_min: int = 0,
        **kwargs: Any,
    ) -> None:
        arguments = {
            "channel_model": channel_model,
            "resource_grid": resource_grid,
            "normalize_channel": normalize_channel,
            "return_channel": return_channel,
            "cfo": check_cfo(cfo),
            "cyclic_prefix_length": cyclic_prefix_length,
            "l_min": l_min,
        }
        super().__init__(arguments, precision, **kwargs)
        if not callable(channel_model):
            raise TypeError(f"channel_model must be a Sionna ChannelModel; got {type(channel_model).__name__}.")
        self.channel_model, self.resource_grid, self.cfo = channel_model, resource_grid, arguments["cfo"]
        self._normalize, self._return_channel = normalize_channel, return_channel
        self._prefixes, self._l_min = prefix_lengths(resource_grid, cyclic_prefix_length), check_l_min(l_min)
        self._awgn = AWGN(precision=self.precision)
        if isinstance(channel_model, StaticTaps) and channel_model.num_taps - 1 > self._prefixes.min() > 0:
            warnings.warn(
                f"The channel's {channel_model.num_taps} taps outlast the prefix of {self._prefixes.min()} samples, "
                "and this layer leaves out the interference between OFDM symbols. Use the time domain to include it.",
                stacklevel=2,
            )

    def draw(self, batch_size: Any) -> tf.Tensor:
        """A new frequency response, without the CFO. Its axis of OFDM symbols may have length 1."""
        grid, model = self.resource_grid, self.channel_model
        if isinstance(model, StaticTaps):
            response = model.frequency_response(tf.cast(model.taps(batch_size), self.cdtype), grid)
        else:
            gains, delays = model(batch_size, grid.num_ofdm_symbols, 1 / grid.ofdm_symbol_duration)
            frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing, self.precision)
            response = cir_to_ofdm_channel(frequencies, tf.cast(gains, self.cdtype), tf.cast(delays, self.rdtype))
        if not self._normalize:
            return response
        energy = tf.reduce_mean(squared_magnitude(response), axis=(2, 4, 5, 6), keepdims=True)
        return tf.math.divide_no_nan(response, tf.cast(tf.sqrt(energy), self.cdtype))

    def call(self, x: Any, no: Any = None, cfo: Any = None, h_freq: Any = None) -> Any:
        grid, x = self.resource_grid, as_tensor("x", x, self.cdtype)
        size = {"num_ofdm_symbols": grid.num_ofdm_symbols, "fft_size": grid.fft_size}
        hint = "Sionna's ResourceGridMapper makes it from the encoder's output."
        check_shape("x", x, {"batch": None, "num_tx": None, "num_tx_ant": None, **size}, hint)
        response = (
            self.draw(x.shape[0] or tf.shape(x)[0]) if h_freq is None else as_tensor("h_freq", h_freq, self.cdtype)
        )
        expected = {**CHANNEL_AXES, "num_tx": x.shape[1], "num_tx_ant": x.shape[2], **size}
        if response.shape[-2:-1] == [1]:
            expected["num_ofdm_symbols"] = 1
        check_shape("The channel", response, expected, "The model must have the transmitters and antennas of x.")

        y = tf.reduce_sum(response * x[:, None, None], axis=(3, 4))
        offsets = cfo_of_receivers(self.cfo if cfo is None else cfo, y)
        if cfo is not None or isinstance(self.cfo, tf.Variable) or self.cfo.any():
            y = shift_grid(y, offsets, window_starts(grid, self._prefixes), self._l_min)
        if no is not None:
            y = self._awgn(y, broadcastable("no", as_variance("no", no, self.rdtype), y.shape, append=True))
        y = tf.ensure_shape(y, [x.shape[0], *response.shape[1:3], *size.values()])
        return (y, effective_channel(response, grid, offsets, self._prefixes)) if self._return_channel else y
