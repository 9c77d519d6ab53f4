"""A point's frame, from its grid's keys and without TensorFlow."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...system.codebook import Codebook
from ...system.frame.code_lengths import is_too_short
from ...system.frame.layout import FrameLayout, check_frame_size
from ...system.frame.modes import mode_fractions

_MOST_DEFAULT_SYMBOLS = 14


class Grid(NamedTuple):
    """The keys that set the resource grid's data REs."""

    fft_size: int
    num_ofdm_symbols: int | None
    guard_carriers: tuple[int, ...]
    dc_null: bool
    pilot_symbols: tuple[int, ...]


@lru_cache(maxsize=64)
def frame_layout(grid: Grid, codebook: Codebook, alpha: float, mapping: str, coderate: float) -> FrameLayout:
    """The frame on this grid. Without a number of OFDM symbols, it is the shortest on which α is closest,
    or the least multiple of that which holds the code.
    """
    least = max(grid.pilot_symbols, default=0) + 1
    check_frame_size(grid.num_ofdm_symbols or least, grid.fft_size)
    used = np.zeros(grid.fft_size, bool)
    used[grid.guard_carriers[0] : max(0, grid.fft_size - grid.guard_carriers[1])] = True
    used[grid.fft_size // 2] &= not grid.dc_null

    def rounding(num_symbols: int) -> float:
        blocks = (num_symbols - len(grid.pilot_symbols)) * (used.sum() // codebook.num_resources)
        joint = mode_fractions(alpha).joint
        return round(abs(round(joint * blocks) / blocks - joint), 9) if blocks > 0 else np.inf

    def layout(num_symbols: int) -> FrameLayout:
        check_frame_size(num_symbols, grid.fft_size)
        carries_data = ~np.isin(np.arange(num_symbols), grid.pilot_symbols)
        return FrameLayout(carries_data[:, None] & used, codebook, alpha, mapping)

    if grid.num_ofdm_symbols:
        return layout(grid.num_ofdm_symbols)
    frame = layout(min(range(least, max(least + 1, _MOST_DEFAULT_SYMBOLS) + 1), key=rounding))
    # Whole multiples of the data symbols keep α.
    data_symbols = len(frame.data_mask) - len(grid.pilot_symbols)
    while is_too_short(frame, coderate):
        frame = layout(len(frame.data_mask) + data_symbols)
    return frame
