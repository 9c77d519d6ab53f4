"""One point of a run: its settings, and everything that follows from them without TensorFlow."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._support.keys import Key
from ..._support.parts import Part
from ..._support.plugins import Plugin
from ..._support.values import shown
from ...codebook import Codebook
from ...layers.channel.kinds import ChannelKind, Ends
from ...layers.codes import Code, code_for
from ...layers.detector.algorithms import Detector
from ...layers.detector.receivers import Receiver
from ...layers.precoding.precoders import Precoder
from ...layers.topologies import Topology
from ...system.channel.interference import DELAY_ROUNDING
from ...system.frame import FrameLayout
from ...system.link_rules import LinkFacts
from ...system.power import EnergyBudget
from .grid import Grid, frame_layout
from .method_keys import MethodKeys
from .parts import Parts
from .settings import FILE_KEYS, Settings

# Below this noise variance, the rounding errors of single precision would add to the noise.
_LEAST_SINGLE_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Point:
    """The settings, the codebook and the parts of one result row.

    Attributes:
        labels: The point's values of the swept keys.
        own_effort: The effort keys that tell it from an otherwise equal point of the same run.
    """

    settings: Settings
    codebook: Codebook
    topology: Topology
    precoder: Precoder
    channel: ChannelKind
    receiver: Receiver
    detector: Detector
    method: MethodKeys
    labels: tuple[tuple[str, Any], ...] = ()
    own_effort: frozenset[Key] = frozenset()

    @property
    def parts(self) -> list[Part]:
        """The parts whose keys the point reads."""
        return Parts(self.topology, self.precoder, self.channel, self.receiver, self.detector, self.method).in_use

    def with_value(self, key: Key, value: object) -> "Point":
        """Return the point with another value of a key that chooses neither a part nor the codebook."""
        own = next((one for part in self.parts for one in part.keys if one == key), key)
        chosen = {**self.settings.chosen, own: value}
        if value == own.default:
            del chosen[own]
        parts = {name: part.configured({own: value}) for name, part in vars(self).items() if isinstance(part, Part)}
        return replace(self, settings=Settings(chosen), **parts)  # type: ignore[arg-type]

    @property
    def code(self) -> Code:
        """The channel code."""
        return code_for(self.settings.coderate)

    @cached_property
    def facts(self) -> LinkFacts:
        """What the rules for invalid and unused settings need to know about the point's link."""
        settings = self.settings
        return LinkFacts(
            oscillator_at=self.topology.oscillator_at,
            precodes=self.topology.precodes,
            domain=settings.domain,
            csi=settings.csi,
            cfo_correction=settings.cfo_correction,
            has_pilots=bool(settings.pilot_symbols),
            is_memoryless=self.channel.is_memoryless,
            is_coded=self.code.is_coded,
            cancels_ici=self.receiver.cancels_ici,
            receiver_uses_cfo=self.receiver.uses_cfo,
        )

    @property
    def plugins(self) -> list[Plugin]:
        """The plugins among the point's parts."""
        return [part.plugin for part in self.parts if part.plugin]

    @property
    def detecting_plugin(self) -> Plugin | None:
        """The user's receiver or detector, if the point runs one."""
        return self.detector.plugin if self.receiver.uses_detector else self.receiver.plugin

    @property
    def layout(self) -> FrameLayout:
        """The layout of the point's frame."""
        settings = self.settings
        grid = Grid(*(getattr(settings, key) for key in Grid._fields))
        return frame_layout(grid, self.codebook, settings.alpha, settings.mapping, self.code, self.length_matters)

    @cached_property
    def length_matters(self) -> bool:
        """Whether the number of OFDM symbols in a frame can change the result, and not only the rounding of α."""
        settings, channel = self.settings, self.channel
        # A phase that the receiver does not know grows from symbol to symbol.
        has_phase = self.largest_cfo or self.has_phase_noise or settings.cfo_correction == "pilots"
        # Fading that changes within a frame has the same statistics in each symbol, until the frame is normalised.
        varies = channel.is_memoryless or channel.values().get("speed") or (channel.file and channel.file.num_steps > 1)
        return bool(
            self.code.is_coded
            or settings.csi == "ls"
            or settings.cfo_correction == "prefix"
            or (settings.pilot_symbols and settings.ebno_overhead)
            or (settings.csi == "channel-only" and has_phase)
            or (settings.normalize_channel is True and varies)
            # Both get a whole frame, and may do anything with it.
            or channel.plugin
            or self.receiver.plugin
        )

    @property
    def largest_cfo(self) -> float:
        """The largest magnitude that any oscillator's CFO can have."""
        return float(np.abs(self.settings.cfo).max(initial=0)) + self.settings.cfo_spread

    @property
    def last_delay(self) -> float:
        """The delay of the channel's last path in samples, or 0 if only the built model can tell."""
        return (self.channel.max_delay(self.settings.bandwidth) or 0) * self.settings.bandwidth

    @property
    def has_isi(self) -> bool:
        """Whether the channel is known to outlast the cyclic prefix."""
        return self.last_delay > self.settings.cyclic_prefix + DELAY_ROUNDING

    @property
    def has_phase_noise(self) -> bool:
        """Whether the oscillators have phase noise."""
        return self.settings.phase_noise > 0

    @property
    def users_differ(self) -> bool:
        """Whether the users' links differ: by their path gains, by a list of CFOs, or because the channel says so."""
        return bool(self.settings.user_gains_db) or np.size(self.settings.cfo) > 1 or self.channel.users_differ

    @property
    def has_unequal_users(self) -> bool:
        """Whether the users' links differ, or their powers by design, so that the overall BER hides a worst user."""
        spread_db = np.ptp(10 * np.log10(self.codebook.user_energy))
        return self.users_differ or bool(self.settings.user_powers_db) or bool(spread_db > 3)

    @property
    def num_tx(self) -> int:
        """The number of transmitters."""
        return self.topology.num_tx(self.codebook.num_users)

    @property
    def num_rx(self) -> int:
        """The number of receivers."""
        return self.topology.num_rx(self.codebook.num_users, self.users_differ)

    @property
    def ends(self) -> Ends:
        """The number of receivers, and of the antennas at each end."""
        return Ends(self.num_rx, self.settings.num_rx_ant, self.settings.num_tx_ant)

    @cached_property
    def message_bits(self) -> np.ndarray:
        """The information bits in each user's common and private message, as [2, J]."""
        common, private = self.code.information_lengths(self.layout)
        users = np.arange(self.codebook.num_users)
        return np.stack([common * (users < self.codebook.num_resources), np.full_like(users, private)])

    @cached_property
    def frame_bits(self) -> np.ndarray:
        """The information bits of one frame: in all, in the common streams and in the private streams."""
        return np.array([self.message_bits.sum(), *self.message_bits.sum(axis=1)])

    @cached_property
    def energy(self) -> EnergyBudget:
        """The relation between Eb/N0, the SNR and the noise variance."""
        settings, layout = self.settings, self.layout
        overhead = 1.0
        if settings.ebno_overhead:
            # Each transmitter sends a mean energy of 1 on each resource element of a pilot symbol.
            pilot_energy = len(settings.pilot_symbols) * settings.num_effective_subcarriers * self.num_tx
            overhead = layout.overhead(settings.cyclic_prefix, pilot_energy)
        return EnergyBudget(self.frame_bits[0] / layout.block_res.size, overhead)

    @cached_property
    def no(self) -> float:
        """The noise variance."""
        return float(self.energy.noise_variance(self.settings.ebno_db, self.settings.snr_db))

    @property
    def least_noise(self) -> float:
        """The noise variance divided by the strongest user's path gain."""
        return self.no / 10 ** (max(self.settings.user_gains_db, default=0) / 10)

    @property
    def levels(self) -> dict[str, float]:
        """The values of ``ebno_db`` and ``snr_db``. One of them was given, and the other follows from it."""
        settings, gap = self.settings, self.energy.snr_over_ebno_db
        if settings.snr_db is None:
            return {"ebno_db": settings.ebno_db, "snr_db": settings.ebno_db + gap}
        return {"ebno_db": settings.snr_db - gap, "snr_db": settings.snr_db}

    @property
    def impairments(self) -> dict[str, float]:
        """The link's inputs besides the noise and the CFO, such as ``phase_noise``. Those at zero are left out."""
        return {key.name: value for key, value in self.settings.chosen.items() if callable(key.compiled)}

    @property
    def searches_power(self) -> bool:
        """Whether the optimal private power fraction must be searched for."""
        return self.settings.power == "optimal" and bool(self.layout.num_joint_blocks)

    @property
    def precision(self) -> str:
        """Sionna's precision for this point."""
        return "single" if min(self.no, self.least_noise) >= _LEAST_SINGLE_NOISE else "double"

    def has_key(self, key: Key) -> bool:
        """Return whether the key is one of every point, or of one of this point's parts."""
        return not key.role or any(key in part.keys for part in self.parts)

    def why_unused(self, key: Key) -> str | None:
        """Return why a key has no effect on this point, or None. The text completes "... has no effect with"."""
        if self.method.predicts and key.analysis == "ignores":
            return str(self.method)
        if not self.has_key(key):
            chosen = next((part for part in self.parts if part.role == key.role), None)
            return str(chosen or self.facts.unused_settings().get(key.role, self.receiver))
        if reason := self.facts.unused_settings().get(key.name):
            return reason
        return key.unused_when(self) if key.unused_when else None

    @cached_property
    def _named_by(self) -> dict[Key, Any]:
        """The keys that may enter a digest. Defaults stay out, so a key added in a later release changes no digest."""
        return {
            key: value
            for key, value in self.settings.changed.items()
            if key.name not in FILE_KEYS and (key.owner or self.has_key(key))
        }

    def _digest(self, keys: Iterable[Key], *more: str) -> str:
        chosen = {key.name: self._named_by[key] for key in keys}
        channels = [self.channel.file.digest] if self.channel.file else []
        text = json.dumps([chosen, self.codebook.fingerprint, *channels, *more], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    @cached_property
    def structure(self) -> tuple:
        """A value that is equal for all points that one compiled link can serve."""
        compiled = self._digest((key for key in self._named_by if key.compiled is True), *self._plugin_digests)
        inputs = frozenset((key.name, key.compiled(self)) for key in self._named_by if callable(key.compiled))
        # Only the built link can refuse a plugin whose power is not 1.
        checks_power = self.channel.plugin is not None and self.settings.normalize_channel is None
        return compiled, inputs, np.size(self.settings.cfo), self.precision, checks_power

    @cached_property
    def random_seed(self) -> int:
        """The seed of the point's random numbers.

        It is a digest of the keys that have an effect, including ``seed``.
        """
        return int(self._digest(key for key in self._named_by if not key.effort and not self.why_unused(key)), 16)

    @property
    def _plugin_digests(self) -> list[str]:
        return [plugin.digest for plugin in self.plugins]

    @property
    def _work_keys(self) -> list[Key]:
        """The keys that name the point's work. Points that differ in a swept effort key each have their own."""
        swept = dict(self.labels)
        return [key for key in self._named_by if not key.effort or key.name in swept or key in self.own_effort]

    @cached_property
    def key(self) -> str:
        """The name of the point's work in a result folder."""
        return self._digest(self._work_keys, *self._plugin_digests)

    @cached_property
    def request(self) -> str:
        """The point's `key` without its plugins' code. It stays the same when a plugin is edited."""
        return self._digest(self._work_keys)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __str__(self) -> str:
        return ", ".join(f"{key} = {shown(value)}" for key, value in self.labels) or "the only point"
