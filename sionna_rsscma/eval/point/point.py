"""One point of a run: its settings, and all that follows from them without TensorFlow."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._support.keys import Key
from ..._support.plugins import Plugin
from ..._support.values import shown
from ...layers.channel.kinds import ChannelKind
from ...layers.detector.receivers import Receiver
from ...system.codebook import Codebook
from ...system.frame.code_lengths import information_lengths
from ...system.frame.layout import FrameLayout
from ...system.power import mmf_share, noise_variance
from .grid import Grid, frame_layout
from .settings import CODEBOOK_KEYS, Settings

if TYPE_CHECKING:
    from ..methods import Method

# Below this noise variance, the rounding of single precision would add to it.
_LEAST_SINGLE_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Point:
    """The settings, the codebook and the parts of one result row. ``labels`` are its values of the swept keys."""

    settings: Settings
    codebook: Codebook
    channel: ChannelKind
    receiver: Receiver
    method: Method
    labels: tuple[tuple[str, Any], ...] = ()
    # The effort keys in which it differs from a point of the same run that it otherwise equals.
    own_effort: frozenset[Key] = frozenset()

    @property
    def plugins(self) -> list[Plugin]:
        """The user's parts among its own."""
        return [part.plugin for part in (self.channel, self.receiver) if part.plugin]

    @property
    def layout(self) -> FrameLayout:
        """The frame."""
        settings = self.settings
        grid = Grid(*(getattr(settings, key) for key in Grid._fields))
        return frame_layout(grid, self.codebook, settings.alpha, settings.mapping, settings.coderate)

    @property
    def largest_cfo(self) -> float:
        """The largest CFO that any oscillator can have, without its sign."""
        return float(np.abs(self.settings.cfo).max(initial=0)) + self.settings.cfo_spread

    @property
    def is_uplink(self) -> bool:
        """Whether the users send."""
        return self.settings.direction == "uplink"

    @property
    def removes_cfo(self) -> bool:
        """Whether the receiver undoes the CFO before it detects."""
        return self.settings.cfo_correction != "none" and not self.is_uplink

    @property
    def num_tx(self) -> int:
        """One transmitter for all users, or one for each."""
        return self.codebook.num_users if self.is_uplink else 1

    @property
    def num_rx(self) -> int:
        """One receiver for all users, or one for each."""
        return 1 if self.is_uplink else np.size(self.settings.cfo)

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
    def overhead(self) -> float:
        """The energy charged to Eb, over the energy of the data."""
        settings, mask = self.settings, self.layout.data_mask
        pilots = len(settings.pilot_symbols) * mask.sum(axis=1).max() * self.num_tx
        return self.layout.overhead(settings.cyclic_prefix, pilots) if settings.ebno_overhead else 1.0

    @cached_property
    def no(self) -> float:
        """The noise variance."""
        if self.settings.snr_db is not None:
            return noise_variance(self.settings.snr_db, 1)
        return float(
            self.overhead * noise_variance(self.settings.ebno_db, self.frame_bits[0] / self.layout.block_res.size)
        )

    @property
    def levels(self) -> dict[str, float]:
        """``ebno_db`` and ``snr_db``, of which one was given."""
        settings = self.settings
        gap = 10 * math.log10(self.frame_bits[0] / self.layout.block_res.size / self.overhead)
        if settings.snr_db is None:
            return {"ebno_db": settings.ebno_db, "snr_db": settings.ebno_db + gap}
        return {"ebno_db": settings.snr_db - gap, "snr_db": settings.snr_db}

    @property
    def impairments(self) -> dict[str, float]:
        """The link's further inputs, of which it has those that are not at their defaults."""
        return {key.name: value for key, value in self.settings.chosen.items() if callable(key.compiled)}

    def private_share(self, interference: float) -> float:
        """The joint blocks' share, unless it must be searched, under this much more than the oscillator leaks."""
        settings = self.settings
        if not self.layout.num_joint_blocks:
            return np.nan
        if settings.power != "mmf":
            return float(settings.power)
        cfo = 0.0 if self.removes_cfo else self.largest_cfo
        return mmf_share(self.no, cfo, settings.fft_size, self.codebook.load_factor, interference, settings.phase_noise)

    @property
    def searches_power(self) -> bool:
        """Whether the share is the optimal one."""
        return self.settings.power == "optimal" and bool(self.layout.num_joint_blocks)

    @property
    def precision(self) -> str:
        """Sionna's precision for this point."""
        return "single" if self.no >= _LEAST_SINGLE_NOISE else "double"

    def has_key(self, key: Key) -> bool:
        """Whether the key is every point's, or that of one of this point's parts."""
        return not key.role or key in getattr(self, key.role).keys

    def why_unused(self, key: Key) -> str | None:
        """What keeps a key from having an effect on this point, if anything does."""
        if self.method.predicts and key.analysis == "ignores":
            return str(self.method)
        if not self.has_key(key):
            return str(getattr(self, key.role))
        return key.unused_when(self) if key.unused_when else None

    @cached_property
    def _named_by(self) -> dict[Key, Any]:
        """The keys that may enter a digest. Defaults stay out, so that a key added in a later release changes none."""
        return {
            key: value
            for key, value in self.settings.chosen.items()
            if key.name not in CODEBOOK_KEYS and (key.owner or self.has_key(key))
        }

    def _digest(self, keys: Iterable[Key], *more: str) -> str:
        chosen = {key.name: self._named_by[key] for key in keys}
        text = json.dumps([chosen, self.codebook.fingerprint, *more], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    @cached_property
    def structure(self) -> tuple:
        """Equal for points that one compiled link serves."""
        compiled = self._digest((key for key in self._named_by if key.compiled is True), *self._code)
        inputs = frozenset((key.name, key.compiled(self)) for key in self._named_by if callable(key.compiled))
        return compiled, inputs, np.size(self.settings.cfo), self.precision

    @cached_property
    def random_seed(self) -> int:
        """The seed of the point's random numbers: a digest of the keys that have an effect, ``seed`` included."""
        return int(self._digest(key for key in self._named_by if not key.effort and not self.why_unused(key)), 16)

    @property
    def format_1_seed(self) -> int:
        """The seed that format 1 had."""
        return int(self._digest(key for key in self._named_by if not key.effort), 16)

    @property
    def _code(self) -> list[str]:
        return [plugin.digest for plugin in self.plugins]

    @property
    def _place(self) -> list[Key]:
        """Points that differ in a swept effort key have work of their own."""
        swept = dict(self.labels)
        return [key for key in self._named_by if not key.effort or key.name in swept or key in self.own_effort]

    @cached_property
    def key(self) -> str:
        """The name of the point's work in a result folder."""
        return self._digest(self._place, *self._code)

    @cached_property
    def request(self) -> str:
        """The same without the plugins' code: equal for a point before and after an edit."""
        return self._digest(self._place)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __str__(self) -> str:
        return ", ".join(f"{key} = {shown(value)}" for key, value in self.labels) or "the only point"
