"""The Keras layer that equalises a waveform, and detects rate-splitting SCMA in it."""

from collections.abc import Callable
from functools import cache
from typing import NoReturn

import tensorflow as tf

from ..._support import checks
from ..._support.environment import allows_concurrent_xla
from ...system.settings import DetectorSettings
from ..channel.matrix import ChannelMatrix
from ..core.compiling import as_it_is, with_xla_loops
from ..core.saving import register
from ..core.tensors import TensorLike, as_tensor, lengths_of, squared_magnitude
from ..core.tiles import map_frames
from ..encoder import RSSCMAEncoder, check_encoder
from ..radio.oscillator import as_phase_noise, oscillator_ici
from ..receiver.cancellation import Cancellation
from ..receiver.detector import RSSCMADetector, by_frame
from ..receiver.front_end import Inputs
from .equalizer import DenseSolver, Equalizer, Estimate, solver_for
from .modulator import WaveformModulator

_ENTRIES_A_PIECE = 2**22
# What the layer has no use for, since the channel matrix holds the oscillator.
_NOT_TAKEN = ("cfo", "phase_noise", "l_min", "ici_aware")
_IN_THE_MATRIX = "WaveformDetector takes the oscillator from the channel matrix."


@register
class WaveformDetector(RSSCMADetector):
    """Computes the LLRs of rate-splitting SCMA on any waveform, with an LMMSE equaliser before the `RSSCMADetector`.

    The equaliser knows each OFDM symbol's whole channel matrix H, with its Doppler shifts and its carrier frequency
    offset. W is the waveform's map. For symbols with the prior mean m and variance v, which are 0 and 1 at first, it
    takes ``C = (HᴴH/no + I/v)⁻¹`` and the gain ``g = 1 - diag(C)/v``, averaged over the subcarriers that W mixes. The
    detector gets ``m + Wᴴ·C·Hᴴ·(y - H·W·m)/(no·g)``, with a channel of 1 and the noise variance ``v·(1/g - 1)``.

    Args:
        encoder: The `RSSCMAEncoder` of a downlink with one transmit antenna.
        modulator: The `WaveformModulator`.
        receiver: ``"sic"``, ``"genie-sic"``, ``"soft-sic"`` or ``"joint"``, as in `RSSCMADetector`.
        leakage_iter: The number of further passes, each with the detector's extrinsic mean and variance as m and v.
        kwargs: Further arguments of `RSSCMADetector`, such as ``detector``, ``hard_out``, ``common_decoder``,
            ``backend`` and ``precision``.

    Call arguments:
        - ``y``: the received grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size].
        - ``h_hat``: the `ChannelMatrix` from ``CFOOFDMChannel(..., return_matrix=True)``. A frequency response
          [batch, num_rx, num_rx_ant, 1, 1, num_ofdm_symbols or 1, fft_size] stands for a diagonal matrix.
        - ``err_var``, ``no``: the variances of the error in that channel and of the noise. Both count as white noise.
        - ``private_share``, ``bits``, ``prior``, ``stored``: as for `RSSCMADetector`.
        - ``phase_noise``: in rad/sample. If it is given, its inter-carrier interference counts as noise too.

    Returns:
        LLRs [batch, 1, 1, num_bits], in the shape of the encoder's input. A positive LLR means 1.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> from sionna_rsscma import CFOOFDMChannel, DopplerTaps, ExponentialRayleigh, Frame, GridMapper
        >>> grid = ResourceGrid(4, 32, 15e3, cyclic_prefix_length=8)
        >>> encoder, modulator = RSSCMAEncoder(Frame(grid, alpha=0)), WaveformModulator(grid, "otfs")
        >>> model = DopplerTaps(ExponentialRayleigh(grid.bandwidth, 2), max_doppler=4e3)
        >>> x = modulator(GridMapper(grid)(encoder(tf.ones([2, 1, 1, 384]))))
        >>> y, matrix = CFOOFDMChannel(model, grid, cfo=0.2, return_matrix=True)(x, 1e-4)
        >>> float(tf.reduce_mean(WaveformDetector(encoder, modulator, hard_out=True)(y, matrix, 0.0, 1e-4))) > 0.99
        True
    """

    def __init__(
        self,
        encoder: RSSCMAEncoder,
        modulator: WaveformModulator,
        receiver: str = "sic",
        *,
        leakage_iter: int = 0,
        settings: DetectorSettings | None = None,
        **kwargs: object,
    ) -> None:
        frame = check_encoder(encoder).frame
        if not isinstance(modulator, WaveformModulator):
            raise TypeError(f"modulator must be a WaveformModulator; got {type(modulator).__name__}.")
        grid = modulator.resource_grid
        if frame.topology.has_gain_per_stream or frame.data_mask.shape != (grid.num_ofdm_symbols, grid.fft_size):
            raise ValueError(
                "The encoder's frame must be a downlink with one transmit antenna, on the modulator's grid."
            )
        if unused := kwargs.keys() & _NOT_TAKEN:
            raise checks.InvalidValueError(min(unused), _IN_THE_MATRIX)
        passes = settings.leakage_iter if settings else DetectorSettings.checked("leakage_iter", leakage_iter)
        one_pass = settings and settings.with_values({"leakage_iter": 0, "ici_aware": False})
        super().__init__(encoder, receiver, settings=one_pass, **kwargs)  # type: ignore[arg-type]
        for name in _NOT_TAKEN:
            del self._arguments()[name]
        self._arguments().update(modulator=modulator, leakage_iter=passes)
        self.modulator = modulator
        self._leakage_iter = passes
        self._counts_phase_noise = bool(settings and settings.knows_ici)
        self._steps = cache(self._compiled_steps)

    @property
    def reads_phase_noise(self) -> bool:
        """Whether a link should pass ``phase_noise``."""
        return self._counts_phase_noise

    reads_l_min = False

    def call(  # type: ignore[override]
        self,
        y: TensorLike,
        h_hat: TensorLike | ChannelMatrix,
        err_var: TensorLike,
        no: TensorLike,
        private_share: TensorLike | None = None,
        bits: TensorLike | None = None,
        phase_noise: TensorLike | None = None,
        prior: TensorLike | None = None,
        stored: TensorLike | None = None,
        **fields: tf.Tensor,
    ) -> tf.Tensor:
        """Return the LLRs of each user's bits. A link passes the ``fields`` of the matrix one by one."""
        if unknown := fields.keys() - ChannelMatrix._fields:
            raise checks.InvalidValueError(min(unknown), f"it is no argument of this call. {_IN_THE_MATRIX}")
        if fields:
            h_hat = ChannelMatrix(**fields)
        elif not isinstance(h_hat, tuple | list):  # A loaded Keras model has the matrix as a list.
            h_hat = ChannelMatrix.diagonal(as_tensor("h_hat", h_hat, self.cdtype))
        matrix = ChannelMatrix._make(
            tf.cast(one, self.cdtype if one.dtype.is_complex else self.rdtype) for one in h_hat
        )
        first = matrix.responses[:, :, :, :, :1]
        inputs = self.checked(y, first, err_var, no, private_share, bits=bits, prior=prior, stored=stored)
        noise = inputs.no + inputs.err_var[:, :, :, 0, 0]
        if phase_noise is not None:
            sigma = as_phase_noise(phase_noise, self.rdtype)
            ici = tf.cast(oscillator_ici(tf.zeros([]), first.shape[-1], sigma), self.rdtype)
            noise += ici * tf.reduce_mean(tf.reduce_sum(squared_magnitude(matrix.responses), (3, 4)), -1, True)
        of_matrix = {name: getattr(matrix, name) for name in ("basis", "rotation", "lags")}
        return self._llrs(inputs._replace(h_hat=matrix.responses, no=noise, **of_matrix))

    def _compiled_steps(self, shapes: tuple[tf.TensorShape, ...]) -> tuple[int, Callable, Callable]:
        """Return the values that the solver holds for each resource element, and the equaliser's two steps."""
        solver = solver_for(ChannelMatrix._make(map(tf.TensorSpec, shapes)), self.modulator.waveform)
        equalizer = Equalizer(self.modulator, solver)
        # TensorFlow's own kernels factor dense matrices faster than XLA does.
        compiled = with_xla_loops if allows_concurrent_xla() and not isinstance(solver, DenseSolver) else as_it_is
        return solver.entries, compiled(equalizer.first), compiled(equalizer.again)

    def _run(self, cancellation: Cancellation, inputs: Inputs) -> tf.Tensor:
        entries, first, again = self._steps(tuple(one.shape for one in _matrix_in(inputs)))

        def on_frames(**some: tf.Tensor) -> tf.Tensor:
            own = inputs._replace(**some)
            observation, estimate = first(own.y, _matrix_in(own), own.no)
            for _ in range(self._leakage_iter):
                mean, variance = cancellation.moments(_equalized(own, estimate))
                estimate = again(observation, estimate, mean[:, 0], variance[:, 0])
            return cancellation(_equalized(own, estimate))

        most = max(1, _ENTRIES_A_PIECE // (entries * inputs.y.shape[1:].num_elements()))
        row = tf.TensorSpec([inputs.y.shape[1], 1, self._frame.num_bits], self.rdtype)
        return map_frames(on_frames, by_frame(inputs), inputs.y, most, row)

    def on_blocks(self, *_: object, **__: object) -> NoReturn:
        """Raise `ValueError`, because the equaliser ties the blocks of a frame together."""
        raise ValueError("The equaliser ties the blocks of a frame together. Call the layer on whole frames.")


def _matrix_in(inputs: Inputs) -> ChannelMatrix:
    return ChannelMatrix(inputs.h_hat, inputs.basis, inputs.rotation, inputs.lags)


def _equalized(inputs: Inputs, estimate: Estimate) -> Inputs:
    """Return the inputs of a detector whose receivers each have one antenna, with a channel of 1."""
    batch, num_rx, _, *grid = lengths_of(inputs.y)
    z = tf.reshape(estimate.z, [batch, num_rx, 1, *grid])
    noise = tf.reshape(estimate.noise, [batch, num_rx, 1, *estimate.noise.shape[1:]])
    ones, zero = tf.ones([1, num_rx, 1, 1, 1, *grid], z.dtype), tf.zeros([1] * 7, noise.dtype)
    return Inputs(inputs.share, z, ones, zero, noise, bits=inputs.bits, prior=inputs.prior, stored=inputs.stored)


def for_one_tap(
    modulator: WaveformModulator, y: tf.Tensor, matrix: ChannelMatrix, no: tf.Tensor
) -> dict[str, tf.Tensor]:
    """Equalise once, and return the first four arguments of a user's receiver, whose ``no`` is one number."""
    no = tf.reshape(no, [-1, 1, 1, 1, 1]) if no.shape.rank < 2 else no
    _, estimate = Equalizer(modulator, solver_for(matrix, modulator.waveform)).first(y, matrix, no)
    flat = _equalized(Inputs(None, y, None, None, None), estimate)
    h_hat, least = tf.ones_like(flat.y)[:, :, :, None, None], tf.reduce_min(flat.no)
    return {"y": flat.y, "h_hat": h_hat, "err_var": flat.no[:, :, :, None, None] - least, "no": least}
