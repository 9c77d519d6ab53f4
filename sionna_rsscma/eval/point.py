"""One point of a run: its settings, and all that follows from them without TensorFlow."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..system.channels import LAST_DELAY
from ..system.codebook import Codebook
from ..system.coding import information_lengths
from ..system.layout import FrameLayout, check_frame_size
from ..system.power import mmf_share, noise_variance
from ..system.splitting import mode_fractions
from .settings import DEFAULTS, EFFORT_KEYS, RUNTIME_KEYS, Settings

CODEBOOK_KEYS = ("codebook", "codebook_variable", "codebook_layout")
MAX_FOOTPRINT = 2**19
_MOST_DEFAULT_SYMBOLS = 14
_RES_A_BATCH = 2**16
# Below this noise variance, the rounding of single precision would add to it.
_LEAST_SINGLE_NOISE = 1e-10


class Grid(NamedTuple):
    """The keys that set the resource grid's data REs."""

    fft_size: int
    num_ofdm_symbols: int | None
    guard_carriers: tuple[int, ...]
    dc_null: bool
    pilot_symbols: tuple[int, ...]


@dataclass(frozen=True)
class Point:
    """The settings and the codebook of one result row. ``labels`` are its values of the swept keys."""

    settings: Settings
    codebook: Codebook
    labels: tuple[tuple[str, Any], ...] = ()

    @property
    def layout(self) -> FrameLayout:
        """The frame."""
        settings = self.settings
        grid = Grid(*(getattr(settings, key) for key in Grid._fields))
        return _layout(grid, self.codebook, settings.alpha, settings.mapping)

    @property
    def num_rx(self) -> int:
        """One receiver for all users, or one for each."""
        return np.size(self.settings.cfo)

    @cached_property
    def message_bits(self) -> np.ndarray:
        """The information bits in each user's common and private message, as [2, J]."""
        common, private = information_lengths(self.layout, self.settings.coderate)
        users = np.arange(self.codebook.num_users)
        return np.stack([common * (users < self.codebook.num_resources), np.full_like(users, private)])

    @cached_property
    def frame_bits(self) -> np.ndarray:
        """A frame's information bits: overall, common and private."""
        return np.array([self.message_bits.sum(), *self.message_bits.sum(axis=1)])

    @property
    def max_frames(self) -> int:
        """The frames that reach ``max_bits``."""
        return -(-self.settings.max_bits // int(self.frame_bits[0]))

    @property
    def overhead(self) -> float:
        """The energy charged to Eb, over the energy of the data."""
        settings, mask = self.settings, self.layout.data_mask
        pilots = len(settings.pilot_symbols) * mask.sum(axis=1).max()
        return self.layout.overhead(settings.cyclic_prefix, pilots) if settings.ebno_overhead else 1.0

    @cached_property
    def no(self) -> float:
        """The noise variance."""
        return float(
            self.overhead * noise_variance(self.settings.ebno_db, self.frame_bits[0] / self.layout.block_res.size)
        )

    @property
    def private_share(self) -> float | None:
        """The share of the joint blocks. None where it must be searched; NaN without joint blocks."""
        settings = self.settings
        if not self.layout.num_joint_blocks:
            return np.nan
        if settings.power == "mmf":
            cfo = settings.cfo if settings.cfo_correction == "none" else 0.0
            return mmf_share(self.no, cfo, settings.fft_size, self.codebook.load_factor)
        return None if settings.power == "optimal" else float(settings.power)

    @property
    def precision(self) -> str:
        """Sionna's precision for this point."""
        return "single" if self.no >= _LEAST_SINGLE_NOISE else "double"

    @property
    def footprint(self) -> int:
        """The memory of simulating one frame, in REs of the paper's link."""
        settings = self.settings
        if settings.channel in LAST_DELAY:
            paths = (64 if settings.speed else 16) if settings.in_time_domain else 8
        else:
            paths = max(1, settings.num_taps // 8) if settings.in_time_domain else 1
        return self.layout.data_mask.size * self.num_rx * settings.num_rx_ant * paths

    @property
    def batch_frames(self) -> int:
        """The frames in a batch. It depends on the point alone, so that the random numbers do."""
        likelihoods = self.codebook.size**self.codebook.max_degree
        effort = max(1, likelihoods // 256) * (1 if self.settings.coderate == 1 else 2)
        return max(1, _RES_A_BATCH // (self.footprint * effort))

    @cached_property
    def structure(self) -> tuple:
        """Equal for points that one compiled link serves."""
        settings = self.settings.reset(RUNTIME_KEYS + CODEBOOK_KEYS)
        return settings, self.codebook, self.num_rx, self.precision

    @cached_property
    def stream(self) -> int:
        """The seed of the point's random numbers: a digest of what the point is, the ``seed`` key included."""
        return int(self._digest(()), 16)

    @cached_property
    def key(self) -> str:
        """The name of the point's work in a result folder. Points that differ in a swept effort key get their own."""
        return self._digest(tuple(key for key, _ in self.labels))

    def _digest(self, kept: tuple[str, ...]) -> str:
        # Defaults are left out, so that a key added in a later release changes no digest.
        ignored = {*EFFORT_KEYS}.difference(kept).union(CODEBOOK_KEYS)
        chosen = {key: value for key, value in self.settings if key not in ignored and value != DEFAULTS[key]}
        return hashlib.sha256(json.dumps([chosen, self.codebook.fingerprint], sort_keys=True).encode()).hexdigest()[:24]

    def __str__(self) -> str:
        return ", ".join(f"{key} = {shown(value)}" for key, value in self.labels) or "the only point"


def shown(value: Any) -> str:
    """A setting as a config would spell it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


@lru_cache(maxsize=64)
def _layout(grid: Grid, codebook: Codebook, alpha: float, mapping: str) -> FrameLayout:
    least = max(grid.pilot_symbols, default=0) + 1
    check_frame_size(grid.num_ofdm_symbols or least, grid.fft_size)
    used = np.zeros(grid.fft_size, bool)
    used[grid.guard_carriers[0] : max(0, grid.fft_size - grid.guard_carriers[1])] = True
    used[grid.fft_size // 2] &= not grid.dc_null

    def rounding(num_symbols: int) -> float:
        blocks = (num_symbols - len(grid.pilot_symbols)) * (used.sum() // codebook.num_resources)
        joint = mode_fractions(alpha).joint
        return round(abs(round(joint * blocks) / blocks - joint), 9) if blocks > 0 else np.inf

    num_symbols = grid.num_ofdm_symbols or min(range(least, max(least + 1, _MOST_DEFAULT_SYMBOLS) + 1), key=rounding)
    check_frame_size(num_symbols, grid.fft_size)
    carries_data = ~np.isin(np.arange(num_symbols), grid.pilot_symbols)
    return FrameLayout(carries_data[:, None] & used, codebook, alpha, mapping)
