"""One point of a run: its settings, and everything that follows from them without TensorFlow."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count, takewhile

import numpy as np

from .._support.plugins import ROLES, Plugin
from .._support.spelling import Value, shown
from ..codebook import Codebook
from ..system.channel.file import FileSummary
from ..system.channel.interference import DELAY_ROUNDING
from ..system.channel.kinds import ChannelKind, Ends, channel_kind
from ..system.code import Code, code_for
from ..system.detectors import DetectorLimits, limits_of
from ..system.frame import FrameLayout, check_frame_size, mode_fractions
from ..system.power import EnergyBudget
from ..system.settings import OTFS_SYMBOLS, GridSettings
from ..system.topology import Topology
from .settings import FILE_KEYS, RunSettings

# Below this noise variance, the rounding errors of single precision would add to the noise.
_LEAST_SINGLE_NOISE, _LEAST_SINGLE_NOISE_OF_LMMSE = 1e-10, 5e-5
_MOST_DEFAULT_SYMBOLS = 14
_LONGEST_DEFAULT_BLOCK = 2048
# A run of frames with HARQ has this many for each retransmission, so that those after its end cost little.
_FRAMES_A_RETRANSMISSION = 16
# The name of a config's tables of cases, and of the column with their labels.
CASE = "case"


@lru_cache(maxsize=64)
def _layout(
    grid: tuple[tuple[str, Value], ...], book: Codebook, alpha: float, mapping: str, code: Code | None, fewest: int
) -> FrameLayout:
    """Return the frame on the grid whose keys have these values.

    If the number of OFDM symbols is not given and changes the result, it must not depend on α. It is then the smallest
    that holds the pilots, the data and a block of the ``code`` at α = 0. Otherwise the code is None, and the number is
    the smallest that brings α closest to its value. It is never below ``fewest``.
    """
    keys = GridSettings.of(dict(grid))
    fft_size, given, pilots = keys.fft_size, keys.num_ofdm_symbols, keys.pilot_symbols
    least = max(max(pilots, default=0) + 1, len(pilots) + 1, fewest)
    check_frame_size(given or least, fft_size)
    used = keys.used_subcarriers

    def rounding(num_symbols: int) -> float:
        blocks = (num_symbols - len(pilots)) * (used.sum() // book.num_resources)
        joint = mode_fractions(alpha).joint
        return round(abs(round(joint * blocks) / blocks - joint), 9) if blocks > 0 else np.inf

    def layout(num_symbols: int, alpha: float) -> FrameLayout:
        check_frame_size(num_symbols, fft_size)
        return FrameLayout(~np.isin(np.arange(num_symbols), pilots)[:, None] & used, book, alpha, mapping)

    if given:
        return layout(given, alpha)
    if code is None:
        longest = max(max(pilots, default=0) + 2, _MOST_DEFAULT_SYMBOLS)
        return layout(min(range(least, longest + 1), key=rounding), alpha)
    frames = (layout(length, 0) for length in count(least, least - len(pilots)))
    short = takewhile(lambda frame: frame.private_length <= _LONGEST_DEFAULT_BLOCK, frames)
    if not (fitting := next((frame for frame in short if not code.length_problem(frame)), None)):
        return layout(least, alpha)  # Its check names the problem, if this α has one too.
    frame = layout(len(fitting.data_mask), alpha)
    if code.length_problem(frame):
        raise ValueError(
            f"At alpha = {alpha:g}, a message of the default frame is too short for coderate = {code.coderate:g}. A "
            "longer frame also changes the code's strength, so set one num_ofdm_symbols for all values of alpha that "
            "you compare, such as 14."
        )
    return frame


@dataclass(frozen=True, eq=False)
class Point:
    """The settings of one result row, with the contents of the files that they name.

    Attributes:
        file: The summary of the channel's file, if it has one.
        labels: The point's values of the swept keys.
        own_effort: The effort keys that tell it from an otherwise equal point of the same run.
        is_scouted: Whether a search for a target has lowered its ``max_bits``, to see only on which side it lies.
    """

    settings: RunSettings
    codebook: Codebook
    file: FileSummary | None = None
    labels: tuple[tuple[str, Value], ...] = ()
    own_effort: frozenset[str] = frozenset()
    is_scouted: bool = False

    def with_value(self, key: str, value: Value) -> "Point":
        """Return the point with another value of a key that chooses neither a plugin nor a file."""
        return replace(self, settings=self.settings.with_values({key: value}))

    @property
    def case(self) -> str:
        """The label of the config's case that it belongs to. It is empty in a config without cases."""
        return str(dict(self.labels).get(CASE, ""))

    @cached_property
    def topology(self) -> Topology:
        """Who transmits and who receives."""
        return self.settings.topology

    @cached_property
    def channel(self) -> ChannelKind:
        """What is known of the channel."""
        return channel_kind(self.settings, self.file)

    @property
    def code(self) -> Code:
        """The channel code."""
        return code_for(self.settings)

    @property
    def detector(self) -> DetectorLimits:
        """What is known of the multi-user detector."""
        return limits_of(self.settings, self.layout)

    @cached_property
    def plugins(self) -> list[Plugin]:
        """The plugins that the point runs."""
        return [plugin for role in ROLES for plugin in self.settings.plugins_as(role)]

    @property
    def detecting_plugin(self) -> Plugin | None:
        """The user's receiver or detector, if the point runs one."""
        return self.settings.plugin("receiver") or self.settings.plugin("detector")

    @property
    def layout(self) -> FrameLayout:
        """The layout of the point's frame."""
        keys = self.settings
        grid = tuple((name, getattr(keys, name)) for name in GridSettings.declared())
        code, fewest = self.code if self.length_matters else None, OTFS_SYMBOLS if keys.waveform == "otfs" else 1
        return _layout(grid, self.codebook, keys.alpha, keys.mapping, code, fewest)

    @cached_property
    def length_matters(self) -> bool:
        """Whether the number of OFDM symbols in a frame can change the result, and not only the rounding of α."""
        settings, channel = self.settings, self.channel
        # A phase that the receiver does not know grows from symbol to symbol.
        has_phase = settings.largest_cfo or settings.phase_noise or settings.cfo_correction == "pilots"
        # Fading that changes within a frame has the same statistics in each symbol, until the frame is normalised.
        varies = channel.is_memoryless or self.moves
        return bool(
            self.code.is_coded
            or settings.csi == "ls"
            or settings.detects_activity
            or settings.waveform == "otfs"
            or settings.cfo_correction in ("prefix", "preamble")
            or (settings.pilot_symbols and settings.ebno_overhead)
            or (settings.csi == "channel-only" and has_phase)
            or (settings.normalize_channel is True and varies)
            # These get a whole frame, and may do anything with it.
            or channel.plugin
            or settings.plugin("impairment")
            or settings.plugin("receiver")
        )

    @property
    def moves(self) -> bool:
        """Whether the channel is known to change within an OFDM symbol."""
        return self.settings.moves or bool(self.file and self.file.num_steps > 1)

    @property
    def last_delay(self) -> float:
        """The delay of the channel's last path in samples, or 0 if only the built model can tell."""
        return self.channel.last_delay(self.settings.bandwidth)

    @property
    def has_isi(self) -> bool:
        """Whether the channel or a timing offset is known to bring other OFDM symbols into an FFT window."""
        offsets = np.atleast_1d(self.settings.timing_offset)
        return bool(offsets.min() < 0 or self.last_delay + offsets.max() > self.settings.cyclic_prefix + DELAY_ROUNDING)

    @property
    def users_differ(self) -> bool:
        """Whether the users' links differ: by their path gains, by a list of CFOs, or because the channel says so."""
        return (
            bool(self.settings.user_gains_db) or np.size(self.settings.normalized_cfo) > 1 or self.channel.users_differ
        )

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

    @property
    def has_random_trials(self) -> bool:
        """Whether the number of messages that end in a frame is random."""
        return self.settings.most_transmissions > 1 or self.settings.activity < 1

    @property
    def judges_messages(self) -> bool:
        """Whether the errors alone do not tell what has become of a message."""
        return self.has_random_trials or self.code.has_crc

    @property
    def frames_a_sample(self) -> int:
        """The number of successive frames that are one independent sample. HARQ ties a frame to the one before."""
        most = self.settings.most_transmissions
        return max(1, _FRAMES_A_RETRANSMISSION * (most - 1) // most * most)

    @property
    def spent_res(self) -> float:
        """The resource elements that a frame costs. With ``ebno_overhead``, also its prefixes, pilots and preamble."""
        settings, layout = self.settings, self.layout
        if not settings.ebno_overhead:
            return layout.block_res.size
        known = (len(settings.pilot_symbols) + settings.preamble_symbols) * settings.num_effective_subcarriers
        return layout.block_res.size * layout.overhead(settings.cyclic_prefix, known)

    @property
    def phase_bits(self) -> np.ndarray:
        """The bits of an uncoded frame in the common and the private stream of its joint blocks, and in the rest."""
        book, layout = self.codebook, self.layout
        joint = np.array([book.num_resources, book.num_users]) * layout.num_joint_blocks * book.bits_per_symbol
        return np.append(joint, layout.num_bits - joint.sum())

    @cached_property
    def energy(self) -> EnergyBudget:
        """The relation between Eb/N0, the SNR and the noise variance."""
        settings, layout = self.settings, self.layout
        overhead = 1.0
        if settings.ebno_overhead:
            # Each transmitter sends a mean energy of 1 on each resource element of a pilot or a preamble symbol.
            known_symbols = len(settings.pilot_symbols) + settings.preamble_symbols
            pilot_energy = known_symbols * settings.num_effective_subcarriers * self.num_tx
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
    def searches_power(self) -> bool:
        """Whether the optimal private power fraction must be searched for."""
        return self.settings.power == "optimal" and bool(self.layout.num_joint_blocks)

    @property
    def precision(self) -> str:
        """Sionna's precision for this point."""
        least = _LEAST_SINGLE_NOISE_OF_LMMSE if self.settings.equalizes else _LEAST_SINGLE_NOISE
        return "single" if min(self.no, self.least_noise) >= least else "double"

    def why_unused(self, key: str) -> str | None:
        """Return why a key has no effect on this point, or None. The text completes "... has no effect with"."""
        settings = self.settings
        about = settings.about(key)
        if settings.predicts and about.analysis == "ignores":
            return f"method = {settings.method}"
        is_in_spacings = settings.cfo_hz is None and settings.cfo_ppm is None
        if key == "cfo" and not is_in_spacings:
            return "a CFO in another unit"
        if key == "subcarrier_spacing" and self.channel.is_in_samples and is_in_spacings:
            return f"channel = {settings.channel}, whose delays are in samples"
        if reason := settings.why_unused(key):
            return reason
        return about.unused_in(settings, self.layout) if about.unused_in else None

    @cached_property
    def _named_by(self) -> dict[str, Value]:
        """The keys that may enter a digest. Defaults stay out, so a key added in a later release changes no digest."""
        settings = self.settings
        return {
            key: value
            for key, value in settings.changed.items()
            if key not in FILE_KEYS and not ("." in key and settings.why_not_read(key))
        }

    def _digest(self, keys: Iterable[str], *more: str) -> str:
        chosen = {key: self._named_by[key] for key in keys}
        channels = [self.file.digest] if self.file else []
        text = json.dumps([chosen, self.codebook.fingerprint, *channels, *more], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def _is_compiled(self, key: str) -> bool:
        compiled = self.settings.about(key).compiled
        return compiled(self.settings) if callable(compiled) else compiled

    @property
    def compiled_settings(self) -> RunSettings:
        """The settings of the link that serves all points of this `structure`. The others are at their defaults."""
        settings, defaults = self.settings, RunSettings.defaults()
        left_out = [key for key in settings.changed if not self._is_compiled(key) or settings.why_unused(key)]
        usual = settings.with_values({key: defaults[key] for key in left_out if key in defaults})
        own = {key: value for key, value in settings.plugin_keys.items() if key not in left_out}
        return usual.model_copy(update={"plugins": tuple(self.plugins), "plugin_keys": own})

    @cached_property
    def structure(self) -> tuple:
        """A value that is equal for all points that one compiled link can serve."""
        compiled = self._digest(filter(self._is_compiled, self._named_by), *self._plugin_digests)
        # Only the built link can refuse a plugin whose power is not 1.
        checks_power = self.channel.plugin is not None and self.settings.normalize_channel is None
        pieces = tuple(plugin.piece_size for plugin in self.plugins)
        return (
            compiled,
            frozenset(self.settings.inputs),
            np.size(self.settings.normalized_cfo),
            self.precision,
            checks_power,
            pieces,
        )

    @cached_property
    def random_seed(self) -> int:
        """The seed of the point's random numbers: a digest of the keys that have an effect, including ``seed``."""
        about = self.settings.about
        return int(
            self._digest(key for key in self._named_by if not about(key).effort and not self.why_unused(key)), 16
        )

    @property
    def _plugin_digests(self) -> list[str]:
        return [plugin.digest for plugin in self.plugins]

    @property
    def _work_keys(self) -> list[str]:
        """The keys that name the point's work. Points that differ in a swept effort key each have their own."""
        own = {*dict(self.labels), *self.own_effort}
        return [key for key in self._named_by if not self.settings.about(key).effort or key in own]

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
