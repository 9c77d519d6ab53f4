"""Builds a point's frame from its keys, without TensorFlow."""

from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from ...codebook import Codebook
from ...layers.codes import Code
from ...system.frame import FrameLayout, check_frame_size, mode_fractions, used_subcarriers

_MOST_DEFAULT_SYMBOLS = 14


class Grid(NamedTuple):
    """The keys that say which resource elements carry data."""

    fft_size: int
    num_ofdm_symbols: int | None
    guard_carriers: tuple[int, ...]
    dc_null: bool
    pilot_symbols: tuple[int, ...]


@lru_cache(maxsize=64)
def frame_layout(
    grid: Grid, codebook: Codebook, alpha: float, mapping: str, code: Code, length_matters: bool
) -> FrameLayout:
    """Return the frame on this grid.

    If the number of OFDM symbols is not given and changes the result, it must not depend on α. It is then the smallest
    that holds the pilots, the data and a code block at α = 0. Otherwise it is the smallest that brings α closest to its
    value.
    """
    num_pilots = len(grid.pilot_symbols)
    least = max(max(grid.pilot_symbols, default=0), num_pilots) + 1
    check_frame_size(grid.num_ofdm_symbols or least, grid.fft_size)
    used = used_subcarriers(grid.fft_size, grid.guard_carriers, grid.dc_null)

    def rounding(num_symbols: int) -> float:
        blocks = (num_symbols - num_pilots) * (used.sum() // codebook.num_resources)
        joint = mode_fractions(alpha).joint
        return round(abs(round(joint * blocks) / blocks - joint), 9) if blocks > 0 else np.inf

    def layout(num_symbols: int, alpha: float) -> FrameLayout:
        check_frame_size(num_symbols, grid.fft_size)
        carries_data = ~np.isin(np.arange(num_symbols), grid.pilot_symbols)
        return FrameLayout(carries_data[:, None] & used, codebook, alpha, mapping)

    if grid.num_ofdm_symbols:
        return layout(grid.num_ofdm_symbols, alpha)
    if not length_matters:
        longest = max(max(grid.pilot_symbols, default=0) + 2, _MOST_DEFAULT_SYMBOLS)
        return layout(min(range(least, longest + 1), key=rounding), alpha)
    lengths = count(least, least - num_pilots)
    frame = layout(next(length for length in lengths if not code.needs_longer_frame(layout(length, 0))), alpha)
    if code.needs_longer_frame(frame):
        raise ValueError(
            f"At alpha = {alpha:g}, a message of the default frame is too short for coderate = {code.coderate:g}. A "
            "longer frame also changes the code's strength, so set one num_ofdm_symbols for all values of alpha that "
            "you compare, such as 14."
        )
    return frame
