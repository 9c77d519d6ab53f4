"""Builds a point's frame from its keys, without TensorFlow."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...layers.codes import Code
from ...system.codebook import Codebook
from ...system.frame.layout import FrameLayout, check_frame_size, used_subcarriers
from ...system.frame.modes import mode_fractions

_MOST_DEFAULT_SYMBOLS = 14


class Grid(NamedTuple):
    """The keys that say which resource elements carry data."""

    fft_size: int
    num_ofdm_symbols: int | None
    guard_carriers: tuple[int, ...]
    dc_null: bool
    pilot_symbols: tuple[int, ...]


@lru_cache(maxsize=64)
def frame_layout(grid: Grid, codebook: Codebook, alpha: float, mapping: str, code: Code) -> FrameLayout:
    """Return the frame on this grid.

    If the number of OFDM symbols is not given, it is the smallest that brings α closest to its value. If the code needs
    longer messages, it is the smallest multiple of that number which holds them.
    """
    least = max(grid.pilot_symbols, default=0) + 1
    check_frame_size(grid.num_ofdm_symbols or least, grid.fft_size)
    used = used_subcarriers(grid.fft_size, grid.guard_carriers, grid.dc_null)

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
    while code.needs_longer_frame(frame):
        frame = layout(len(frame.data_mask) + data_symbols)
    return frame
