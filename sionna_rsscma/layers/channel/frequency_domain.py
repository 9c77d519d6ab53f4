"""The OFDM channel with a carrier frequency offset, in the frequency domain."""

from collections.abc import Iterator
from typing import Any, ClassVar

import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel, cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..._support.user_warnings import warn_user
from ...system.channel.isi import in_db, isi_level
from ..core.grid import CHANNEL_AXES, prefix_lengths, window_starts
from ..core.requirements import as_variance
from ..core.saving import register
from ..core.tensors import (
    as_tensor,
    broadcastable,
    check_shape,
    is_variable,
    known_value,
    lengths_of,
    squared_magnitude,
)
from .direction import at_receivers, by_oscillator
from .effective import effective_channel
from .fading import DirectFading
from .offset import LayerWithOscillator
from .oscillator import check_l_min, check_spread
from .paths import check_model, draw_paths
from .statistics import ChannelStatistics

# What a compiled function's noise variance is taken to reach, when warning of interference.
UNKNOWN_NOISE = 1e-4


def frequency_response(gains: tf.Tensor, delays: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
    """The response of a model's paths on the grid's subcarriers."""
    precision = "double" if delays.dtype == tf.float64 else "single"
    return cir_to_ofdm_channel(subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing, precision), gains, delays)


def unit_energy_scale(response: tf.Tensor) -> tf.Tensor:
    """The factor that gives each frame's response a mean energy of 1."""
    energy = tf.reduce_mean(squared_magnitude(response), axis=(2, 4, 5, 6), keepdims=True)
    return tf.cast(tf.math.divide_no_nan(tf.ones_like(energy), tf.sqrt(energy)), response.dtype)


def left_out(
    statistics: ChannelStatistics, grid: ResourceGrid, prefix: Any = None, with_doppler: bool = True
) -> Iterator[tuple[float, str]]:
    """The interference that a diagonal G leaves out: each level over the signal, with a warning."""
    prefix, fix = grid.cyclic_prefix_length if prefix is None else prefix, "so the BER is too low. Use the time domain"
    if statistics.last_delay > prefix:
        level = isi_level(statistics.delays, statistics.powers, prefix, grid.fft_size)
        yield (
            level,
            (
                f"The channel lasts {statistics.last_delay:.3g} samples and the prefix {prefix}. The frequency domain "
                f"leaves out the interference between OFDM symbols, {in_db(level)}, {fix}, or more prefix."
            ),
        )
    if with_doppler and statistics.doppler:
        yield (
            statistics.doppler,
            (
                f"The channel changes within an OFDM symbol. This frequency domain leaves out that Doppler leakage, "
                f"{in_db(statistics.doppler)}, {fix}."
            ),
        )


@register
class CFOOFDMChannel(LayerWithOscillator):
    """Sionna's `OFDMChannel` with a CFO: ``y = exp(i2πεt_s/N)·Φ·G·x + w`` on OFDM symbol s.

    G is the diagonal frequency response, ``Φ = U·diag(exp(i2πεr/N))·Uᴴ`` is applied by two FFTs, and t_s is the
    sample at which the symbol's FFT window starts. Like Sionna's block, it takes the prefix to cover every echo,
    and G to hold for a whole symbol. It warns where what that leaves out reaches a tenth of the noise.

    A model with several transmitters and one receiver is an uplink, ``y = Σ_j exp(i2πε_j·t_s/N)·Φ_j·G_j·x_j + w``.
    Each transmitter has its own oscillator, so ``cfo`` is [num_tx] or [batch, num_tx].

    Args:
        channel_model: Any Sionna `ChannelModel`. One with a batch of its own is called until each frame has a draw.
        resource_grid: The grid.
        normalize_channel: Scale each frame's G to a mean energy of 1, a given ``h_freq`` too.
        return_channel: Return the effective diagonal ``h = φ₀·exp(i2πεt_s/N)·g`` too.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        cfo: ε in subcarrier spacings: a scalar, [num_rx] or [batch, num_rx].
        phase_noise: σ in radians a sample. Each receiver's Wiener phase joins the CFO's in Φ and in φ₀.
        cfo_spread: Add to each oscillator's ε a part that is uniform in ± this, drawn anew for each frame.
        return_cfo: Return each frame's ε too, last, as [batch, oscillators].
        cyclic_prefix_length: One length, or one for each OFDM symbol, where they are not the grid's.
        l_min: That of an `OFDMDemodulator` to match sample for sample. It turns the leakage's phases, not its power.

    Call arguments:
        - ``x``: [batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].
        - ``no``: the noise variance per complex sample: None, a scalar, or with the first axes of y.
        - ``cfo``, ``phase_noise``: optional, replace the layer's.
        - ``phase``: optional, [batch, num_rx, samples] from `wiener_phase` to use instead of a new draw.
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

    _ASSIGNABLE: ClassVar[dict[str, str]] = {**LayerWithOscillator._ASSIGNABLE, "channel_model": "_checked_model"}

    def __init__(
        self,
        channel_model: ChannelModel,
        resource_grid: ResourceGrid,
        normalize_channel: bool = False,
        return_channel: bool = False,
        precision: str | None = None,
        *,
        cfo: Any = 0.0,
        phase_noise: Any = 0.0,
        cfo_spread: float = 0.0,
        return_cfo: bool = False,
        cyclic_prefix_length: Any = None,
        l_min: int = 0,
        **kwargs: Any,
    ) -> None:
        arguments = {
            "resource_grid": resource_grid,
            "normalize_channel": checks.flag("normalize_channel", normalize_channel),
            "return_channel": checks.flag("return_channel", return_channel),
            "cyclic_prefix_length": cyclic_prefix_length,
            "l_min": l_min,
            "cfo_spread": cfo_spread,
            "return_cfo": checks.flag("return_cfo", return_cfo),
        }
        super().__init__(arguments, precision, **kwargs)
        self._prefixes, self._l_min = prefix_lengths(resource_grid, cyclic_prefix_length), check_l_min(l_min)
        self.resource_grid, self._return_cfo = resource_grid, arguments["return_cfo"]
        self._spread = check_spread(cfo_spread, resource_grid.fft_size)
        self.channel_model, self.cfo, self.phase_noise = channel_model, cfo, phase_noise
        self._normalize, self._return_channel = arguments["normalize_channel"], arguments["return_channel"]
        self._awgn = AWGN(precision=self.precision)
        self._seal()

    def _checked_model(self, model: Any) -> Any:
        self._statistics: ChannelStatistics | None = None
        # A model that is a Keras layer keeps its weights among ours.
        self._model = check_model(model)
        return model

    def _warn_of_the_model(self, no: Any) -> None:
        if self._statistics is None:
            self._statistics = ChannelStatistics.of(self.channel_model, self.resource_grid)
            for warning in self._statistics.warnings(self._normalize) if self._statistics else ():
                warn_user(warning)
        if self._statistics is not None:
            known = None if no is None else known_value(no)
            # A window that opens early spends that much of the prefix.
            for level, message in left_out(
                self._statistics, self.resource_grid, max(0, self._prefixes.min() + self._l_min)
            ):
                if 10 * level > (UNKNOWN_NOISE if known is None else known.min()):
                    warn_user(message)

    def draw(self, batch_size: Any) -> tf.Tensor:
        """A new frequency response, without the CFO. Its axis of OFDM symbols may have length 1."""
        grid, model = self.resource_grid, self.channel_model
        if isinstance(model, DirectFading):
            return self._scaled(model.frequency_response(tf.cast(model.taps(batch_size), self.cdtype), grid))
        gains, delays = draw_paths(model, batch_size, grid.num_ofdm_symbols, 1 / grid.ofdm_symbol_duration)
        return self._scaled(frequency_response(tf.cast(gains, self.cdtype), tf.cast(delays, self.rdtype), grid))

    def _scaled(self, response: tf.Tensor) -> tf.Tensor:
        return response * unit_energy_scale(response) if self._normalize else response

    def call(
        self, x: Any, no: Any = None, cfo: Any = None, h_freq: Any = None, phase_noise: Any = None, phase: Any = None
    ) -> Any:
        grid, x = self.resource_grid, as_tensor("x", x, self.cdtype)
        size = {"num_ofdm_symbols": grid.num_ofdm_symbols, "fft_size": grid.fft_size}
        hint = "Sionna's ResourceGridMapper makes it from the encoder's output."
        check_shape("x", x, {"batch": None, "num_tx": None, "num_tx_ant": None, **size}, hint)
        variance = None if no is None else as_variance("no", no, self.rdtype)
        if h_freq is None:
            response = self.draw(x.shape[0] or tf.shape(x)[0])
            self._warn_of_the_model(no)
        else:
            response = as_tensor("h_freq", h_freq, self.cdtype)
        expected = {**CHANNEL_AXES, "num_tx": x.shape[1], "num_tx_ant": x.shape[2], **size}
        if response.shape[-2:-1] == [1]:
            expected["num_ofdm_symbols"] = 1
        check_shape("The channel", response, expected, "The model must have the transmitters and antennas of x.")
        response = response if h_freq is None else self._scaled(response)

        y = by_oscillator(response * x[:, None, None])
        starts = window_starts(grid, self._prefixes)
        oscillator = self._oscillator(y, int(starts[-1] + grid.fft_size), cfo, phase_noise, phase)
        oscillator = oscillator.spread(self._spread, y) if self._spread else oscillator
        has_cfo = self._spread or cfo is not None or tf.is_tensor(self.cfo) or is_variable(self.cfo) or self.cfo.any()
        if has_cfo or oscillator.phase is not None:
            y = oscillator.shift_grid(y, starts, self._l_min)
        y = at_receivers(y, response)
        if no is not None:
            y = self._awgn(y, broadcastable("no", variance, y.shape, append=True))
        y = tf.ensure_shape(y, [x.shape[0], *response.shape[1:3], *size.values()])
        more = []
        if self._return_channel:
            more.append(effective_channel(response, grid, oscillator.cfo, self._prefixes, phase=oscillator.phase))
        if self._return_cfo:
            more.append(tf.broadcast_to(oscillator.cfo, [lengths_of(y)[0], by_oscillator(response).shape[1]]))
        return (y, *more) if more else y
