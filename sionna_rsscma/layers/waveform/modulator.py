"""The waveforms. Each is a unitary map from a frame's symbols to its subcarriers, before the OFDM modulator."""

import math

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ...system.rules import waveform_problem
from ...system.settings import LinkSettings
from ..core.grid import check_grid, pilot_grid
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import TensorLike, as_tensor, check_shape, scaled


def _dft(values: tf.Tensor) -> tf.Tensor:
    return scaled(tf.signal.fft(values), values.shape[-1] ** -0.5)


def _idft(values: tf.Tensor) -> tf.Tensor:
    return scaled(tf.signal.ifft(values), values.shape[-1] ** 0.5)


class _OFDM:
    """Base class, and plain OFDM. ``mixes`` has the axes of a grid over which each symbol is spread."""

    mixes: tuple[int, ...] = ()

    def __init__(self, size: int, doppler: float) -> None:
        self._samples = np.arange(size)
        self._doppler = doppler

    def forward(self, x: tf.Tensor) -> tf.Tensor:
        return x

    def backward(self, grid: tf.Tensor) -> tf.Tensor:
        return grid


class _DFTSpread(_OFDM):
    """The symbols are the time samples."""

    mixes: tuple[int, ...] = (-1,)

    @property
    def _to_middle(self) -> np.ndarray:
        """The carrier that moves DC to the middle of the grid, where Sionna has it."""
        size = len(self._samples)
        return np.exp(2j * np.pi * (size // 2 * self._samples % size) / size)

    def forward(self, x: tf.Tensor) -> tf.Tensor:
        return _dft(x * self._to_middle)

    def backward(self, grid: tf.Tensor) -> tf.Tensor:
        return _idft(grid) * self._to_middle.conj()


class _AFDM(_DFTSpread):
    """Each symbol is a chirp, whose slope keeps the paths of different delays apart."""

    @property
    def _chirps(self) -> np.ndarray:
        # A Doppler shift that has been in Hz must not be rounded up past its whole number.
        slopes = np.array([math.ceil(self._doppler - 1e-6) + 0.5, 0.5 / math.pi]) / len(self._samples)
        return np.exp(2j * np.pi * slopes[:, None] * self._samples**2)

    def forward(self, x: tf.Tensor) -> tf.Tensor:
        return super().forward(_idft(x * self._chirps[1]) * self._chirps[0])

    def backward(self, grid: tf.Tensor) -> tf.Tensor:
        return _dft(super().backward(grid) * self._chirps[0].conj()) * self._chirps[1].conj()


class _OTFS(_DFTSpread):
    """The symbols lie on the grid of Doppler shifts and delays."""

    mixes = (-2, -1)

    def forward(self, x: tf.Tensor) -> tf.Tensor:
        return super().forward(tf.linalg.matrix_transpose(_idft(tf.linalg.matrix_transpose(x))))

    def backward(self, grid: tf.Tensor) -> tf.Tensor:
        return tf.linalg.matrix_transpose(_dft(tf.linalg.matrix_transpose(super().backward(grid))))


_MAPS = {"ofdm": _OFDM, "dft-s-ofdm": _DFTSpread, "afdm": _AFDM, "otfs": _OTFS}


@register
class WaveformModulator(PhyLayer):
    """Maps a grid of symbols to the subcarriers of OTFS, AFDM or DFT-spread OFDM, before the channel.

    The map is unitary, and each OFDM symbol keeps its cyclic prefix. With the unitary DFT matrix F and with
    ``Λ(c) = diag(exp(i2πc·n²))``, the N time samples of an OFDM symbol with the symbols x are:

    - ``"ofdm"``: ``Fᴴ·x``, so that the layer changes nothing;
    - ``"dft-s-ofdm"``: x;
    - ``"afdm"``: ``Λ(c₁)·Fᴴ·Λ(c₂)·x``, with ``c₁ = (2⌈doppler⌉ + 1)/2N`` and ``c₂ = 1/2πN``;
    - ``"otfs"``: x after an inverse DFT across the OFDM symbols. So the rows of x are Doppler shifts, and its columns
      are delays.

    Args:
        resource_grid: The `ResourceGrid`, with one transmitter, and without pilots or empty subcarriers.
        waveform: One of those four names.
        doppler: For AFDM, the largest Doppler shift in subcarrier spacings.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``x``: the symbols from `GridMapper`, [..., num_ofdm_symbols, fft_size].

    Returns:
        The subcarriers in the same shape, for `CFOOFDMChannel` or for Sionna's `OFDMModulator`.

    Example:
        >>> modulator = WaveformModulator(ResourceGrid(2, 4, 15e3), "otfs")
        >>> np.round(np.abs(modulator(tf.ones([2, 4]))) ** 2).tolist()
        [[0.0, 0.0, 8.0, 0.0], [0.0, 0.0, 0.0, 0.0]]
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        waveform: str,
        doppler: float = 0.0,
        precision: str | None = None,
        **kwargs: object,
    ) -> None:
        grid = check_grid(resource_grid)
        waveform, doppler = LinkSettings.checked("waveform", waveform), checks.number("doppler", doppler, 0)
        is_full = grid.num_effective_subcarriers == grid.fft_size and not pilot_grid(grid).any()
        if problem := waveform_problem(waveform, grid.fft_size, bool(is_full), grid.num_tx > 1):
            raise checks.InvalidValueError("resource_grid", problem)
        super().__init__({"resource_grid": grid, "waveform": waveform, "doppler": doppler}, precision, **kwargs)
        self.resource_grid = grid
        self.waveform = waveform
        self._map = _MAPS[waveform](grid.fft_size, doppler)

    def _on_grid(self, name: str, values: TensorLike) -> tf.Tensor:
        tensor, grid = as_tensor(name, values, self.cdtype), self.resource_grid
        check_shape(name, tensor, {"...": None, "num_ofdm_symbols": grid.num_ofdm_symbols, "fft_size": grid.fft_size})
        return tensor

    def call(self, x: TensorLike) -> tf.Tensor:
        """Return the subcarriers of symbols [..., num_ofdm_symbols, fft_size]."""
        return self._map.forward(self._on_grid("x", x))

    def demodulate(self, y: TensorLike) -> tf.Tensor:
        """Return the symbols of subcarriers [..., num_ofdm_symbols, fft_size]. That undoes a call."""
        return self._map.backward(self._on_grid("y", y))

    def mixed(self, values: tf.Tensor) -> tf.Tensor:
        """Average values [..., num_ofdm_symbols, fft_size] over the subcarriers that share their symbols."""
        return tf.reduce_mean(values, self._map.mixes, keepdims=True) if self._map.mixes else values
