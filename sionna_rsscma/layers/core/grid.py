"""Facts about a Sionna `ResourceGrid`, as NumPy arrays."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ...codebook.codewords import qam_points
from .tensors import PrefixLengths

DATA, PILOT = 0, 1


def check_grid(grid: object) -> ResourceGrid:
    """Return ``grid``, or raise `TypeError` if it is not a `ResourceGrid`."""
    if not isinstance(grid, ResourceGrid):
        raise TypeError(f"resource_grid must be a sionna.phy.ofdm.ResourceGrid; got {type(grid).__name__}.")
    return grid


def re_types(grid: ResourceGrid) -> np.ndarray:
    """Return what each resource element carries, such as `DATA` or `PILOT`.

    The result is [streams, num_ofdm_symbols, fft_size].
    """
    with tf.init_scope():
        return grid.build_type_grid().numpy().reshape(-1, grid.num_ofdm_symbols, grid.fft_size)


def pilot_grid(grid: ResourceGrid) -> np.ndarray:
    """Return a grid [streams, num_ofdm_symbols, fft_size] with the pilots in their places, and zeros elsewhere."""
    is_pilot = re_types(grid) == PILOT
    pilots = np.zeros(is_pilot.shape, complex)
    with tf.init_scope():
        pilots[is_pilot] = grid.pilot_pattern.pilots.numpy().ravel()
    return pilots


def prefix_lengths(grid: ResourceGrid, cyclic_prefix_length: PrefixLengths | None = None) -> np.ndarray:
    """Return the length of each OFDM symbol's cyclic prefix: the grid's, unless other lengths are given."""
    lengths = np.asarray(
        check_grid(grid).cyclic_prefix_length if cyclic_prefix_length is None else cyclic_prefix_length
    )
    if lengths.shape not in ((), (grid.num_ofdm_symbols,)) or lengths.dtype.kind not in "iu" or (lengths < 0).any():
        raise ValueError(
            f"cyclic_prefix_length must be a number of samples, or one for each of the {grid.num_ofdm_symbols} OFDM "
            f"symbols; got {lengths.tolist()}."
        )
    return np.broadcast_to(lengths, grid.num_ofdm_symbols)


def window_starts(grid: ResourceGrid, cyclic_prefix_length: PrefixLengths | None = None) -> np.ndarray:
    """Return the sample at which each OFDM symbol's FFT window starts, counted from the frame's first sample."""
    lengths = prefix_lengths(grid, cyclic_prefix_length)
    return np.cumsum(lengths) + grid.fft_size * np.arange(grid.num_ofdm_symbols)


def on_all_subcarriers(values: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
    """Widen a last axis of effective subcarriers to the FFT size. A nulled subcarrier gets a neighbour's value."""
    if not values.shape.rank or values.shape[-1] in (1, grid.fft_size):
        return values
    nearest = np.searchsorted(grid.effective_subcarrier_ind, np.arange(grid.fft_size))
    return tf.gather(values, np.minimum(nearest, values.shape[-1] - 1), axis=-1)


def received_axes(grid: ResourceGrid) -> dict[str, int | None]:
    """Return the axes of a received resource grid, in the form that `check_shape` takes."""
    free = dict.fromkeys(("batch", "num_rx", "num_rx_ant"))
    return {**free, "num_ofdm_symbols": grid.num_ofdm_symbols, "fft_size": grid.fft_size}


SAMPLE_AXES: dict[str, int | None] = dict.fromkeys(("batch", "num_rx", "num_rx_ant", "num_time_samples"))
CHANNEL_AXES: dict[str, int | None] = dict.fromkeys(("batch", "num_rx", "num_rx_ant", "num_tx", "num_tx_ant"))


def pilot_pattern(num_tx: int, shape: tuple[int, int], symbols: Sequence[int], precision: str) -> PilotPattern | str:
    """Return the ``pilot_pattern`` of a grid with [OFDM symbols, effective subcarriers] of this shape.

    Transmitter j gets every J-th subcarrier of these pilot symbols. Sionna's Kronecker pattern does the same, but only
    if the number of subcarriers is a multiple of J.
    """
    if num_tx == 1:
        return "kronecker"
    mask = np.zeros((num_tx, 1, *shape), bool)
    mask[:, :, list(symbols)] = True
    qpsk = np.random.default_rng(0).choice(qam_points(4), (len(symbols), shape[1]))
    is_own = np.arange(shape[1]) % num_tx == np.arange(num_tx)[:, None, None]
    return PilotPattern(mask, (qpsk * is_own).reshape(num_tx, 1, -1), normalize=True, precision=precision)
