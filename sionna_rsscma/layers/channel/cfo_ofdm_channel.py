"""The Keras layer that applies fading, a carrier frequency offset and noise to an OFDM grid."""

from typing import ClassVar

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ...system.channel.profile import ChannelProfile, check_profile
from ...system.settings import ChannelSettings
from ..core.acceleration import EagerAsGraph
from ..core.compiling import without_autograph
from ..core.grid import CHANNEL_AXES, prefix_lengths
from ..core.saving import register
from ..core.tensors import (
    Length,
    PrefixLengths,
    TensorLike,
    as_tensor,
    as_variance,
    check_shape,
    is_variable,
    lengths_of,
)
from ..radio.offset import LayerWithOscillator
from ..radio.oscillator import as_cfo, check_l_min, check_oscillator_at, check_spread, oscillator_end
from ..radio.radio import Impairments
from .fading import Fading, PathGains
from .matrix import matrix_of
from .paths import check_model, has_topology
from .profiling import ProfiledModel, Reliance
from .propagation import Propagation
from .source import FadingSource, Windows


@register
class CFOOFDMChannel(LayerWithOscillator):
    """Applies fading, a carrier frequency offset (CFO) and noise to an OFDM grid, in place of Sionna's `OFDMChannel`.

    OFDM symbol s is received as ``y = exp(i2πεt_s/N)·Φ·G·x + w``. G is the diagonal frequency response, and t_s is
    the sample at which the symbol's FFT window starts. ``Φ = U·diag(exp(i2πεr/N))·Uᴴ`` causes the inter-carrier
    interference (ICI), and is applied by two FFTs. With an oscillator at each transmitter, as in an uplink, the
    received symbol is ``y = Σ_j exp(i2πε_j·t_s/N)·Φ_j·G_j·x_j + w``.

    That holds for fading at rest whose paths lie within the cyclic prefix. In general, sample t is
    ``Σ_p a_p(t)·s(t - τ_p)`` for the OFDM signal s. The layer computes the resulting Doppler ICI and inter-symbol
    interference (ISI) from each draw, and G is then the mean response over the FFT window.

    Args:
        channel_model: Any Sionna `ChannelModel`. A model with a fixed batch size is called until each frame has a draw.
        resource_grid: The `ResourceGrid`.
        normalize_channel: With True, scale each link's G to a mean energy of 1 in each frame. With
            ``"common"``, scale all links and frames by one factor, to a mean power of 1. For a given ``h_freq``, that
            factor comes from the whole of it. False scales nothing. Where the mean power is not 1, None means
            ``"common"`` for a file, and else gives a warning.
        return_channel: Also return the effective channel ``h = φ₀·exp(i2πεt_s/N)·g``, where φ₀ is Φ's diagonal entry.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        cfo: ε in subcarrier spacings: a scalar, [oscillators] or [batch, oscillators].
        phase_noise: The standard deviation of the steps of each oscillator's Wiener phase, in rad/sample.
        cfo_spread: Draw each frame's CFO uniformly from [cfo - cfo_spread, cfo + cfo_spread].
        return_cfo: Also return each frame's ε, as the last output, with the shape [batch, oscillators].
        return_matrix: Also return the whole `ChannelMatrix` for a `WaveformDetector`, after any effective channel.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        l_min: The ``l_min`` of an `OFDMDemodulator` whose output this layer should match. It changes the phases of
            the ICI, but not its power.
        oscillator_at: ``"receiver"`` for one oscillator at each receiver, or ``"transmitter"`` for one at each
            transmitter. The default follows the grid, as the direction of a `Frame` does: the transmitters if it has
            several, and else the receivers. A channel that fits neither an uplink nor a downlink needs this argument.
        doppler_ici: Model the fading within each OFDM symbol. If False, each symbol has one value of G.
        isi: Model the ISI of paths past the cyclic prefix. With this and ``doppler_ici`` False, the layer is Sionna's
            `OFDMChannel` with a CFO.
        channel_profile: A `ChannelProfile` of the model, in place of one that is measured on its first draws.
        user_gains_db: Each user's path gain in dB. It scales that user's G after any normalisation, also for a given
            ``h_freq``. The users are the channel's receivers or, if their number does not fit, its transmitters.

    Call arguments:
        - ``x``: the sent grid, [batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].
        - ``no``: the noise variance per complex sample. It is None, a scalar, or a tensor with the first axes of y.
        - ``cfo``, ``phase_noise``: optional values that replace the layer's.
        - ``phase``: an optional phase from `wiener_phase`, [batch, oscillators, samples], in place of a new draw.
        - ``h_freq``: an optional frequency response, in place of a new draw from the model. The result of `draw` brings
          its own Doppler ICI and ISI. Any other has no ISI, and is interpolated between its OFDM symbols if the model
          moves. Where that would leave out an interference of the model, the layer raises an error.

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
    _source: FadingSource | None

    def __init__(
        self,
        channel_model: ChannelModel,
        resource_grid: ResourceGrid,
        normalize_channel: bool | str | None = None,
        return_channel: bool = False,
        precision: str | None = None,
        *,
        cfo: TensorLike = 0.0,
        phase_noise: TensorLike = 0.0,
        cfo_spread: float = 0.0,
        return_cfo: bool = False,
        return_matrix: bool = False,
        cyclic_prefix_length: PrefixLengths | None = None,
        l_min: int = 0,
        oscillator_at: str | None = None,
        doppler_ici: bool = True,
        isi: bool = True,
        channel_profile: ChannelProfile | None = None,
        user_gains_db: TensorLike | None = None,
        **kwargs: object,
    ) -> None:
        path_gains = PathGains.of(user_gains_db)
        arguments = {
            "resource_grid": resource_grid,
            "normalize_channel": ChannelSettings.checked("normalize_channel", normalize_channel),
            "return_channel": checks.flag("return_channel", return_channel),
            "cyclic_prefix_length": cyclic_prefix_length,
            "l_min": l_min,
            "cfo_spread": cfo_spread,
            "return_cfo": checks.flag("return_cfo", return_cfo),
            "return_matrix": checks.flag("return_matrix", return_matrix),
            "oscillator_at": check_oscillator_at(oscillator_at),
            "doppler_ici": checks.flag("doppler_ici", doppler_ici),
            "isi": checks.flag("isi", isi),
            "channel_profile": check_profile(channel_profile),
            "user_gains_db": path_gains.in_db,
        }
        super().__init__(arguments, precision, **kwargs)
        self._path_gains = path_gains
        self._windows = Windows(resource_grid, prefix_lengths(resource_grid, cyclic_prefix_length), check_l_min(l_min))
        self._cfo_spread = check_spread(cfo_spread, resource_grid.fft_size)
        self._return_channel = arguments["return_channel"]
        self._return_cfo = arguments["return_cfo"]
        self._oscillator_at = arguments["oscillator_at"]
        self._graph = EagerAsGraph(self._receive)
        self.resource_grid = resource_grid
        self.channel_model = channel_model
        self.cfo = cfo
        self.phase_noise = phase_noise

    def call(
        self,
        x: TensorLike,
        no: TensorLike | None = None,
        cfo: TensorLike | None = None,
        h_freq: TensorLike | None = None,
        phase_noise: TensorLike | None = None,
        phase: TensorLike | None = None,
    ) -> tf.Tensor | tuple[tf.Tensor, ...]:
        """Return the received grid, followed by whatever else the layer was asked to return."""
        grid = self.resource_grid
        sent = as_tensor("x", x, self.cdtype)
        size = {"num_ofdm_symbols": grid.num_ofdm_symbols, "fft_size": grid.fft_size}
        hint = "Sionna's ResourceGridMapper makes such a grid from the encoder's output."
        check_shape("x", sent, {"batch": None, "num_tx": None, "num_tx_ant": None, **size}, hint)
        variance = None if no is None else as_variance("no", no, self.rdtype)
        impairments = self._impairments(variance, cfo, phase_noise, phase)
        impairments = impairments._replace(cfo_spread=self._cfo_spread or None)
        is_cfo_live = cfo is not None or tf.is_tensor(self.cfo) or is_variable(self.cfo)
        always_rotate = bool(is_cfo_live or self.cfo.any())
        if h_freq is not None:
            return self._receive(sent, impairments, always_rotate, self._given_fading(h_freq, sent), phase)
        state = self._fading_source().channel.state if type(self) is CFOOFDMChannel else ()
        if phase is not None or not tf.executing_eagerly():
            return self._receive(sent, impairments, always_rotate, None, phase)
        impairments = impairments._replace(cfo=as_cfo(impairments.cfo, grid.fft_size, self.rdtype))
        return self._graph(state, sent.shape.num_elements(), sent, impairments, always_rotate)

    def _given_fading(self, h_freq: TensorLike, sent: tf.Tensor) -> Fading:
        source = self._fading_source()
        response = as_tensor("h_freq", h_freq, self.cdtype)
        self._check_response(response, sent)
        origin, fading = getattr(h_freq, "_rsscma_draw", (None, Fading(response)))
        return fading if origin is source else source.fading_of_response(response)

    def _receive(
        self,
        sent: tf.Tensor,
        impairments: Impairments,
        always_rotate: bool,
        fading: Fading | None = None,
        phase: TensorLike | None = None,
    ) -> tf.Tensor | tuple[tf.Tensor, ...]:
        if fading is None:
            fading = self._draw(lengths_of(sent)[0])
            self._check_response(fading.gains, sent)
        fading = self._path_gains.apply(fading)
        draws = (phase, impairments.phase_noise, impairments.cfo_spread)
        end = oscillator_end(self._oscillator_at, fading.gains, self.resource_grid, impairments.cfo, *draws)
        propagation = Propagation(self._fading_source(), end)
        signal, oscillator = propagation(sent, fading, impairments, phase, always_rotate)

        outputs = [y := propagation.to_grid(signal)]
        if self._return_channel:
            outputs.append(propagation.effective_channel(fading, oscillator))
        if self._arguments()["return_matrix"]:
            outputs.append(matrix_of(self._fading_source(), fading, oscillator))
        if self._return_cfo:
            num_oscillators = end.by_oscillator(fading.gains).shape[1]
            outputs.append(tf.broadcast_to(oscillator.cfo, [lengths_of(y)[0], num_oscillators]))
        return y if len(outputs) == 1 else tuple(outputs)

    @without_autograph
    def draw(self, batch_size: Length) -> tf.Tensor:
        """Draw a frequency response without the CFO and without ``user_gains_db``, for use as ``h_freq``.

        Its shape is [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols or 1, fft_size]. The tensor
        carries its paths, as a Keras tensor carries its mask. So hand it back unchanged, within the same function.
        """
        self._guard_objects()
        fading = self._draw(batch_size)
        response = tf.identity(fading.gains)
        response._rsscma_draw = (self._fading_source(), fading)
        return response

    def _draw(self, batch_size: Length) -> Fading:
        source = self._fading_source()
        draw = source.draw(batch_size)
        return source.fading_of(draw, source.faults(draw, Reliance(), 0.0))

    def _checked_model(self, model: ChannelModel) -> ChannelModel:
        # If the model is a Keras layer, this attribute makes its weights ours.
        self._model = check_model(model)
        self._source = None
        if not has_topology(model):  # A topology is often set after the layer is built.
            self._fading_source()
        return model

    def _fading_source(self) -> FadingSource:
        if self._source is None:
            given = self._arguments()
            channel = ProfiledModel(
                self._model, self.resource_grid, given["channel_profile"], given["normalize_channel"]
            )
            channel.warn()
            self._source = FadingSource(channel, self._windows, self.cdtype, given["doppler_ici"], given["isi"])
        return self._source

    def _check_response(self, response: tf.Tensor, x: tf.Tensor) -> None:
        grid = self.resource_grid
        expected = {**CHANNEL_AXES, "num_tx": x.shape[1], "num_tx_ant": x.shape[2]}
        expected["num_ofdm_symbols"] = 1 if response.shape[-2:-1] == [1] else grid.num_ofdm_symbols
        expected["fft_size"] = grid.fft_size
        check_shape("The channel", response, expected, "The model must have the transmitters and antennas of x.")
