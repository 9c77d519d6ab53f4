"""The OFDM channel with a carrier frequency offset, in the frequency domain."""

from collections.abc import Iterator
from typing import Any, ClassVar

import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..._support.user_warnings import warn_user
from ..core.acceleration import EagerAsGraph
from ..core.compiling import without_autograph
from ..core.grid import CHANNEL_AXES, prefix_lengths, window_starts
from ..core.requirements import as_variance, warn_if
from ..core.saving import register
from ..core.tensors import as_tensor, broadcastable, check_shape, is_variable, known_value, lengths_of
from ..core.types import Length, PrefixLengths, TensorLike
from .draw_check import DrawCheck
from .draws import Draw, Fading, FadingSampler
from .effective import effective_channel
from .fading import DirectFading
from .frequency_response import (
    ASSUMED_NOISE,
    NEGLIGIBLE_DOPPLER,
    NoiseWarning,
    doppler_ici,
    frequency_response,
    mean_energy,
    model_warnings,
)
from .impairments import Impairments
from .measured import MeasuredModel
from .normalization import NORMALIZATIONS, check_normalization
from .offset import LayerWithOscillator
from .oscillator import Oscillator, as_cfo, check_l_min, check_spread
from .oscillator_end import check_oscillator_at, oscillator_end
from .path_gains import PathGains
from .paths import check_model, is_known
from .statistics import has_topology


@register
class CFOOFDMChannel(LayerWithOscillator):
    """Applies fading, a carrier frequency offset (CFO) and noise to an OFDM grid, in place of Sionna's `OFDMChannel`.

    OFDM symbol s is received as ``y = exp(i2πεt_s/N)·Φ·G·x + w``. G is the diagonal frequency response, and t_s is
    the sample at which the symbol's FFT window starts. ``Φ = U·diag(exp(i2πεr/N))·Uᴴ`` causes the inter-carrier
    interference (ICI), and is applied by two FFTs. With an oscillator at each transmitter, as in an uplink, the
    received symbol is ``y = Σ_j exp(i2πε_j·t_s/N)·Φ_j·G_j·x_j + w``.

    Like Sionna's block, the layer assumes that the cyclic prefix covers all multipath. By default it also assumes
    that G is constant during an OFDM symbol. It warns if the interference that it leaves out reaches a tenth of the
    noise.

    Args:
        channel_model: Any Sionna `ChannelModel`. A model with a fixed batch size is called until each frame has a draw.
        resource_grid: The `ResourceGrid`.
        normalize_channel: With True, scale each link's G to a mean energy of 1 in each frame, also for a given
            ``h_freq``. With ``"common"``, scale all the model's draws by one factor, to a mean power of 1.
        return_channel: Also return the effective channel ``h = φ₀·exp(i2πεt_s/N)·g``, where φ₀ is Φ's diagonal entry.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        cfo: ε in subcarrier spacings: a scalar, [oscillators] or [batch, oscillators].
        phase_noise: The standard deviation of the steps of each oscillator's Wiener phase, in rad/sample.
        cfo_spread: Draw each frame's CFO uniformly from [cfo - cfo_spread, cfo + cfo_spread].
        return_cfo: Also return each frame's ε, as the last output, with the shape [batch, oscillators].
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        l_min: The ``l_min`` of an `OFDMDemodulator` whose output this layer should match. It changes the phases of
            the ICI, but not its power.
        oscillator_at: ``"receiver"`` for one oscillator at each receiver, or ``"transmitter"`` for one at each
            transmitter. The default follows the grid, as the direction of a `Frame` does: the transmitters if it has
            several, and else the receivers. A channel that fits neither an uplink nor a downlink needs this argument.
        doppler_ici: Add the ICI of fading that changes during an OFDM symbol, as `RSSCMALink` does. G then becomes
            ``G + R·G'``, where G' is the slope of the fading and R is a ramp over the FFT window.
        user_gains_db: Each user's path gain in dB. It scales that user's G after any normalisation, also for a given
            ``h_freq``. The users are the channel's receivers or, if their number does not fit, its transmitters.

    Call arguments:
        - ``x``: the sent grid, [batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].
        - ``no``: the noise variance per complex sample. It is None, a scalar, or a tensor with the first axes of y.
        - ``cfo``, ``phase_noise``: optional values that replace the layer's.
        - ``phase``: an optional phase from `wiener_phase`, [batch, oscillators, samples], in place of a new draw.
        - ``h_freq``: an optional frequency response, in place of a new draw from the model.

    Returns:
        ``y`` with the shape [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]. With ``return_channel``, also
        ``h`` with the shape [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].

    Example:
        >>> from sionna_rsscma import ExponentialRayleigh
        >>> grid = ResourceGrid(2, 128, 15e3, cyclic_prefix_length=32)
        >>> channel = CFOOFDMChannel(ExponentialRayleigh(grid.bandwidth), grid, cfo=0.02, return_channel=True)
        >>> y, h = channel(tf.ones([8, 1, 1, 2, 128]), 0.1)
        >>> y.shape.as_list(), h.shape.as_list()
        ([8, 1, 1, 2, 128], [8, 1, 1, 1, 1, 2, 128])
    """

    _ASSIGNABLE: ClassVar[dict[str, str]] = {**LayerWithOscillator._ASSIGNABLE, "channel_model": "_checked_model"}
    _channel: MeasuredModel

    def __init__(
        self,
        channel_model: ChannelModel,
        resource_grid: ResourceGrid,
        normalize_channel: bool | str = False,
        return_channel: bool = False,
        precision: str | None = None,
        *,
        cfo: TensorLike = 0.0,
        phase_noise: TensorLike = 0.0,
        cfo_spread: float = 0.0,
        return_cfo: bool = False,
        cyclic_prefix_length: PrefixLengths | None = None,
        l_min: int = 0,
        oscillator_at: str | None = None,
        doppler_ici: bool = False,
        user_gains_db: TensorLike | None = None,
        **kwargs: Any,
    ) -> None:
        path_gains = PathGains.of(user_gains_db)
        arguments = {
            "resource_grid": resource_grid,
            "normalize_channel": check_normalization(normalize_channel),
            "return_channel": checks.flag("return_channel", return_channel),
            "cyclic_prefix_length": cyclic_prefix_length,
            "l_min": l_min,
            "cfo_spread": cfo_spread,
            "return_cfo": checks.flag("return_cfo", return_cfo),
            "oscillator_at": check_oscillator_at(oscillator_at),
            "doppler_ici": checks.flag("doppler_ici", doppler_ici),
            "user_gains_db": path_gains.in_db or None,
        }
        super().__init__(arguments, precision, **kwargs)
        self._path_gains = path_gains
        self._prefixes = prefix_lengths(resource_grid, cyclic_prefix_length)
        self._l_min = check_l_min(l_min)
        self._spread = check_spread(cfo_spread, resource_grid.fft_size)
        self._normalization = NORMALIZATIONS[arguments["normalize_channel"]]
        self._return_channel = arguments["return_channel"]
        self._return_cfo = arguments["return_cfo"]
        self._oscillator_at = arguments["oscillator_at"]
        self._wants_doppler_ici = arguments["doppler_ici"]
        self._awgn = AWGN(precision=self.precision)
        self._graph = EagerAsGraph(self._receive)
        self.resource_grid = resource_grid
        self.channel_model = channel_model
        self.cfo = cfo
        self.phase_noise = phase_noise
        self._seal()

    def call(
        self,
        x: TensorLike,
        no: TensorLike | None = None,
        cfo: TensorLike | None = None,
        h_freq: TensorLike | None = None,
        phase_noise: TensorLike | None = None,
        phase: TensorLike | None = None,
    ) -> tf.Tensor | tuple[tf.Tensor, ...]:
        """Return the received grid, followed by the effective channel and the CFO if the layer was asked for them."""
        grid = self.resource_grid
        sent = as_tensor("x", x, self.cdtype)
        size = {"num_ofdm_symbols": grid.num_ofdm_symbols, "fft_size": grid.fft_size}
        hint = "Sionna's ResourceGridMapper makes such a grid from the encoder's output."
        check_shape("x", sent, {"batch": None, "num_tx": None, "num_tx_ant": None, **size}, hint)
        variance = None if no is None else as_variance("no", no, self.rdtype)
        impairments = self._impairments(variance, cfo, phase_noise, phase)._replace(cfo_spread=self._spread or None)
        is_cfo_live = cfo is not None or tf.is_tensor(self.cfo) or is_variable(self.cfo)
        always_rotate = bool(is_cfo_live or self.cfo.any())
        if h_freq is not None:
            return self._receive(sent, impairments, always_rotate, self._given_fading(h_freq, sent), phase)
        channel = self._channel
        statistics = channel.refresh()
        self._warn_about_the_model(no)
        is_ours = type(self) is CFOOFDMChannel and is_known(channel.model) and channel.is_certain
        if phase is not None or not is_ours or not tf.executing_eagerly():
            return self._receive(sent, impairments, always_rotate, None, phase)
        impairments = impairments._replace(cfo=as_cfo(impairments.cfo, grid.fft_size, self.rdtype))
        return self._graph((statistics,), sent.shape.num_elements(), sent, impairments, always_rotate)

    def _given_fading(self, h_freq: TensorLike, sent: tf.Tensor) -> Fading:
        fading = Fading(as_tensor("h_freq", h_freq, self.cdtype))
        self._check_response(fading.gains, sent)
        if self._wants_doppler_ici:
            warn_user("doppler_ici has no effect with a given h_freq, which has one value for each OFDM symbol.")
        return self._normalized(fading) if self._normalization.applies_to_any_channel else fading

    def _receive(
        self,
        sent: tf.Tensor,
        impairments: Impairments,
        always_rotate: bool,
        fading: Fading | None = None,
        phase: TensorLike | None = None,
    ) -> tf.Tensor | tuple[tf.Tensor, ...]:
        if fading is None:
            fading = self._draw(lengths_of(sent)[0], impairments.no)
            self._check_response(fading.gains, sent)
        fading = self._path_gains.apply(fading)
        y, oscillator = self.propagate(sent, fading, impairments, phase, always_rotate)

        outputs = [y]
        if self._return_channel:
            outputs.append(self.effective_channel_of(fading, oscillator.cfo, oscillator.phase))
        if self._return_cfo:
            end = oscillator_end(self._oscillator_at, fading.gains, self.resource_grid, oscillator.cfo)
            num_oscillators = end.by_oscillator(fading.gains).shape[1]
            outputs.append(tf.broadcast_to(oscillator.cfo, [lengths_of(y)[0], num_oscillators]))
        return y if len(outputs) == 1 else tuple(outputs)

    @without_autograph
    def draw(self, batch_size: Length) -> tf.Tensor:
        """Draw a frequency response without the CFO and without ``user_gains_db``, for use as ``h_freq``.

        Its shape is [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols or 1, fft_size].
        """
        self._guard_objects()
        return self._draw(batch_size, None).gains

    def _draw(self, batch_size: Length, no: TensorLike | None) -> Fading:
        """Draw from the model as it is now, and warn if the draw contradicts what was measured."""
        channel = self._channel
        if (statistics := channel.refresh()) is not None:
            channel.warn([*self._normalization.warnings(statistics), *statistics.warnings()])
        sampler = self.sampler()
        draw = sampler(batch_size)
        channel.warn_if_unchecked()
        noise = ASSUMED_NOISE * self._signal_power if no is None else tf.reduce_min(as_tensor("no", no, self.rdtype))
        check = DrawCheck(channel, self._normalization, self._free_prefix, sampler.sampling_frequency)
        for message, applies in check(draw, noise / self._path_gains.strongest).items():
            warn_if(applies, message)
        return self.fading_of(draw)

    # `RSSCMALink` runs the public steps below one by one, because it draws the fading before it forms the signal.

    def use_measured(self, channel: MeasuredModel) -> None:
        """Take this layer's model with the statistics that the caller has measured, and that it keeps up to date."""
        self._channel = channel

    def _checked_model(self, model: ChannelModel) -> ChannelModel:
        # If the model is a Keras layer, this attribute makes its weights ours.
        self._model = check_model(model)
        self._channel = MeasuredModel(model, self.resource_grid)
        return model

    @property
    def _signal_power(self) -> float:
        """The mean power of the strongest user's channel."""
        return self._normalization.signal_power(self._channel.statistics) * self._path_gains.strongest

    @property
    def _free_prefix(self) -> int:
        """The samples of the cyclic prefix that are left for multipath. An FFT window that opens early uses some."""
        return max(0, int(self._prefixes.min()) + self._l_min)

    def doppler_level(self) -> float:
        """Return the power of the Doppler ICI that the layer models, relative to the signal."""
        statistics = self._channel.statistics if self._wants_doppler_ici else None
        return statistics.doppler if statistics and statistics.has_slope else 0.0

    @property
    def _steps_per_symbol(self) -> int:
        # A single step would hide the Doppler of a topology that is set while a compiled function runs.
        could_hide = self.resource_grid.num_ofdm_symbols == 1 and has_topology(self._channel.model)
        return 2 if self.doppler_level() or could_hide else 1

    def sampler(self) -> FadingSampler:
        """Return the function that draws one batch from the channel model, at the instants that this layer needs."""
        grid, steps = self.resource_grid, self._steps_per_symbol
        gives_taps = isinstance(self._channel.model, DirectFading)
        rate = steps / grid.ofdm_symbol_duration
        return FadingSampler(self._channel, steps * grid.num_ofdm_symbols, rate, gives_taps, self.cdtype)

    def fading_of(self, draw: Draw) -> Fading:
        """Return the frequency response of a draw from `sampler`, normalised but without the path gains."""
        grid = self.resource_grid
        if not isinstance(draw, tuple):
            return self._normalized(Fading(self.channel_model.frequency_response(draw, grid)))
        gains, delays = draw

        response = frequency_response(gains[..., :: self._steps_per_symbol], delays, grid)
        return self._normalized(Fading(response, doppler_paths=draw if self.doppler_level() else None))

    def _normalized(self, fading: Fading) -> Fading:
        divisor = self._normalization.divisor(lambda: mean_energy(fading.gains), self._channel.statistics)
        if divisor is None:
            return fading
        return fading.scaled(tf.cast(tf.math.divide_no_nan(tf.ones_like(divisor), divisor), fading.gains.dtype))

    def propagate(
        self, x: tf.Tensor, fading: Fading, impairments: Impairments, phase: TensorLike | None, always_rotate: bool
    ) -> tuple[tf.Tensor, Oscillator]:
        """Return the received grid, and the oscillators that were drawn for it.

        Unless ``always_rotate`` is set, a batch without a CFO skips the FFTs, and then has no gradient in the CFO.
        """
        grid, no = self.resource_grid, impairments.no
        draws = (phase, impairments.phase_noise, impairments.cfo_spread)
        end = oscillator_end(self._oscillator_at, fading.gains, grid, impairments.cfo, *draws)
        faded = end.by_oscillator(fading.gains * x[:, None, None])
        if fading.doppler_paths is not None:
            steady = faded
            ici = self.doppler_level() * self._signal_power
            matters = ici > NEGLIGIBLE_DOPPLER * tf.reduce_min(0.0 if no is None else no)
            faded = tf.cond(matters, lambda: steady + doppler_ici(x, fading, grid, end, self._l_min), lambda: steady)

        starts = window_starts(grid, self._prefixes)
        oscillator = impairments.draw_oscillator(faded, grid.fft_size, int(starts[-1] + grid.fft_size), phase)

        def rotated() -> tf.Tensor:
            return oscillator.shift_grid(faded, starts, self._l_min, end.at_receivers)

        if always_rotate or oscillator.phase is not None:
            y = rotated()
        else:
            y = tf.cond(tf.reduce_any(oscillator.cfo != 0), rotated, lambda: end.at_receivers(faded))
        shape = [x.shape[0], *fading.gains.shape[1:3], grid.num_ofdm_symbols, grid.fft_size]
        y = tf.ensure_shape(y, shape)
        if no is not None:
            y = tf.ensure_shape(self._awgn(y, broadcastable("no", no, y.shape, append=True)), shape)
        return y, oscillator

    def effective_channel_of(self, fading: Fading, cfo: TensorLike, phase: tf.Tensor | None) -> tf.Tensor:
        """Return the effective channel ``h = φ₀·exp(i2πεt_s/N)·g`` for this fading, CFO and phase noise."""
        grid = self.resource_grid
        return effective_channel(
            fading.gains, grid, cfo, self._prefixes, phase=phase, oscillator_at=self._oscillator_at
        )

    def noise_warnings(self) -> Iterator[NoiseWarning]:
        """Yield a warning for each interference that the layer leaves out, with the noise below which it applies."""
        if (statistics := self._channel.statistics) is not None:
            yield from model_warnings(statistics, self.resource_grid, self._free_prefix, bool(self.doppler_level()))

    def _warn_about_the_model(self, no: TensorLike | None) -> None:
        known = None if no is None else known_value(no)
        for level, message in self.noise_warnings():
            if level > (ASSUMED_NOISE if known is None else known.min() / self._signal_power):
                warn_user(message)

    def _check_response(self, response: tf.Tensor, x: tf.Tensor) -> None:
        grid = self.resource_grid
        expected = {**CHANNEL_AXES, "num_tx": x.shape[1], "num_tx_ant": x.shape[2]}
        expected["num_ofdm_symbols"] = 1 if response.shape[-2:-1] == [1] else grid.num_ofdm_symbols
        expected["fft_size"] = grid.fft_size
        check_shape("The channel", response, expected, "The model must have the transmitters and antennas of x.")
