"""What releases 0.1.0 to 0.3.0 meant by the keys of a ``run.json``, and at which points they were wrong.

This file is frozen. It reads only what a result folder stores, and calls nothing else in the package. So no change of
today's defaults, frames or channels can change which stored points are found, or which are marked as outdated.
"""

import hashlib
import json
import math
from bisect import bisect
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

from ..._support.plugins import Plugin
from ..._support.spelling import Value
from ...system.channel.file import FileSummary
from ..methods.method import Stored

_EFFORT_KEYS = ("rel_error", "stop_on", "max_bits", "batch_size", "measures", "backend")
# The last delay of each model of 3GPP TR 38.901, as a multiple of the delay spread.
_LAST_DELAY = {"a": 9.6586, "b": 4.7834, "c": 8.6523, "d": 12.525, "e": 20.6519}
# For each n - k, the k of the 5G LDPC codes up to the rate 0.925 whose punctured bits peeling cannot recover.
_UNDECODABLE = {1: (12,), 2: range(19, 25), 3: range(31, 38), 4: (49,), 5: (61, 62), 10: range(121, 125)}


@dataclass(frozen=True)
class _Keys:
    """The keys of release 0.3.0 with their defaults, except those that name a codebook or a channel file."""

    direction: str = "downlink"
    alpha: float = 0.5
    mapping: str = "interleaved"
    power: str | float = "mmf"
    ebno_db: float = 30.0
    snr_db: float | None = None
    ebno_overhead: bool = False
    fft_size: int = 128
    cyclic_prefix: int = 32
    num_ofdm_symbols: int | None = None
    subcarrier_spacing: float = 15e3
    guard_carriers: tuple[int, int] = (0, 0)
    dc_null: bool = False
    pilot_symbols: tuple[int, ...] = ()
    num_tx_ant: int = 1
    precoder: str = "rzf"
    csit_error: float = 0.0
    channel: str = "exponential"
    num_rx_ant: int = 1
    normalize_channel: bool | str = False
    user_gains_db: tuple[float, ...] = ()
    num_taps: int = 8
    decay: float = 1.0
    tap_delays: tuple[float, ...] = ()
    tap_powers: tuple[float, ...] = ()
    tap_powers_db: tuple[float, ...] = ()
    delay_spread: float = 100e-9
    speed: float = 0.0
    carrier_frequency: float = 3.5e9
    cfo: float | tuple[float, ...] = 0.0
    cfo_spread: float = 0.0
    phase_noise: float = 0.0
    domain: str = "frequency"
    csi: str = "perfect"
    csi_error: float = 0.0
    interpolation: str = "linear"
    cfo_correction: str = "none"
    receiver: str = "sic"
    detector: str = "mpa"
    mpa: str = "sum-product"
    num_iter: int = 10
    damping: float = 0.3
    ep_variant: str = "widely-linear"
    ici_aware: bool = False
    leakage_iter: int = 0
    backend: str = "auto"
    coderate: float = 1.0
    outer_iter: int = 1
    ldpc_iter: int = 20
    method: str = "simulation"
    seed: int = 0
    num_neighbors: int = 64
    rel_error: float = 0.1
    stop_on: str = "overall"
    max_bits: int = 10**8
    batch_size: int | None = None
    measures: tuple[str, ...] = ()


DEFAULTS = {field.name: field.default for field in fields(_Keys)}


class _Frame(NamedTuple):
    """The number of OFDM symbols in a frame, and of the blocks that carry common symbols, private symbols, and both."""

    symbols: int
    common: int
    private: int
    joint: int


@dataclass(frozen=True, kw_only=True)
class StoredPoint(_Keys):
    """One point of a ``run.json``, with each key as an attribute.

    Attributes:
        given: The values that the config gives. The other keys have their `DEFAULTS`.
        own_keys: The keys that tell the point from the others of its run.
        sizes: J, M and K of the codebook.
        fingerprint: The digest of the codebook's numbers.
        file: The summary of the channel's file, if it has one.
        listed_plugins: The plugins of the whole run.
    """

    given: Mapping[str, Value]
    own_keys: Collection[str]
    sizes: tuple[int, ...]
    fingerprint: str
    file: FileSummary | None
    listed_plugins: Sequence[Plugin]

    @cached_property
    def plugins(self) -> dict[str, Plugin]:
        """The plugins that the point ran, by role, in their order in a digest."""
        listed = {(plugin.role, plugin.name): plugin for plugin in self.listed_plugins}
        roles = ["precoder", "channel"] if self.num_tx_ant > 1 else ["channel"]
        roles.append("receiver" if ("receiver", self.receiver) in listed else "detector")
        return {role: listed[name] for role in roles if (name := (role, getattr(self, role))) in listed}

    def digest(self, efforts: Collection[str], codebook: str, *plugins: str) -> str:
        """Return a digest of the keys that are off their defaults. Of the effort keys, it takes only ``efforts``."""
        usual = {name: value for name, value in DEFAULTS.items() if name not in _EFFORT_KEYS or name in efforts}
        for plugin in self.plugins.values():
            usual |= plugin.defaults
        chosen = {name: value for name, value in self.given.items() if name in usual and value != usual[name]}
        files = [self.file.digest] if self.file else []
        text = json.dumps([chosen, codebook, *files, *plugins], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    @cached_property
    def key(self) -> str:
        """The name of the point's record in formats 2 and 3."""
        return self.digest(self.own_keys, self.fingerprint, *(plugin.digest for plugin in self.plugins.values()))

    @property
    def request(self) -> str:
        """What the user asked for. The family ``noma`` counts by its sizes, because its default powers have changed."""
        return self.digest(self.own_keys, str(self.sizes) if self.has_default_noma else self.fingerprint)

    @property
    def has_default_noma(self) -> bool:
        """Whether the codebook is of the family ``noma``, with its default powers."""
        return self.given.get("codebook") == "noma" and not self.given.get("user_powers_db")

    @property
    def bits_per_symbol(self) -> int:
        """The number of bits in a symbol, log₂M."""
        return self.sizes[1].bit_length() - 1

    @cached_property
    def frame(self) -> _Frame:
        """The point's frame."""
        return self.frame_at(self.alpha)

    def frame_at(self, alpha: float) -> _Frame:
        """Return the frame at this α.

        By default it had the fewest symbols, up to 14, that came closest to α. It then grew until each code block had
        12 information bits.
        """
        band = range(self.guard_carriers[0], self.fft_size - self.guard_carriers[1])
        per_symbol = (len(band) - (self.dc_null and self.fft_size // 2 in band)) // self.sizes[2]
        pilots = len(self.pilot_symbols)
        fraction = min(alpha, 1 - alpha) / max(alpha, 1 - alpha)

        def rounding(symbols: int) -> float:
            blocks = (symbols - pilots) * per_symbol
            return round(abs(round(fraction * blocks) / blocks - fraction), 9) if blocks > 0 else math.inf

        least = max(self.pilot_symbols, default=0) + 1
        symbols = self.num_ofdm_symbols or min(range(least, max(least + 1, 14) + 1), key=rounding)
        step = symbols - pilots
        while True:
            blocks = (symbols - pilots) * per_symbol
            joint = round(fraction * blocks)
            frame = _Frame(symbols, joint, blocks, joint) if alpha < 0.5 else _Frame(symbols, blocks, joint, joint)
            if self.num_ofdm_symbols or self.coderate == 1 or all(k >= 12 for k, n in self.messages(frame) if n):
                return frame
            symbols += step

    def messages(self, frame: _Frame) -> list[tuple[int, int]]:
        """Return the information bits and the coded bits of a common and of a private message, as one code block."""
        rate = self.coderate
        lengths = (frame.common * self.bits_per_symbol, frame.private * self.bits_per_symbol)
        if rate == 1:
            return [(n, n) for n in lengths]
        return [(min(max(round(n * rate), -(-n // (3 if rate >= 1 / 3 else 5))), n * 948 // 1024), n) for n in lengths]

    @property
    def is_simulated(self) -> bool:
        """Whether the method is not an analysis."""
        return self.method in ("simulation", "importance-sampling")

    @property
    def uses_mmf(self) -> bool:
        """Whether the max-min fair allocation has an effect."""
        return self.power == "mmf" and self.frame.joint > 0

    @property
    def in_time_domain(self) -> bool:
        """Whether the link worked on time samples."""
        return self.domain == "time" or self.cfo_correction == "prefix"

    @property
    def has_cfo(self) -> bool:
        """Whether any oscillator can have a CFO."""
        return bool(any(self.cfo) if isinstance(self.cfo, tuple) else self.cfo) or self.cfo_spread > 0

    @property
    def is_3gpp(self) -> bool:
        """Whether the channel is a TDL or a CDL."""
        return self.channel[:4] in ("tdl-", "cdl-") and self.channel[4:] in _LAST_DELAY

    @property
    def doppler(self) -> float:
        """The largest Doppler shift in subcarrier spacings."""
        return self.speed * self.carrier_frequency / 299_792_458 / self.subcarrier_spacing if self.is_3gpp else 0.0


def _bers(record: Stored) -> list[float]:
    """Return the overall, the common and the private BER of an analysis. One that does not apply is 0."""
    return [ber or 0.0 for ber in (record.get("prediction") or {"ber": [None] * 3})["ber"]]


def _doppler_reaches_noise(s: StoredPoint) -> bool:
    """Return whether the Doppler ICI can reach a hundredth of the noise, on a link of release 0.1.0."""
    users, _, resources = s.sizes
    (common_bits, _), (private_bits, _) = s.messages(s.frame)
    energy: float = resources * max(s.frame.common, s.frame.private)
    if s.ebno_overhead:
        energy += len(s.pilot_symbols) * (s.fft_size - sum(s.guard_carriers) - s.dc_null)
        energy *= 1 + s.cyclic_prefix / s.fft_size
    no = energy / (resources * common_bits + users * private_bits) / 10 ** (s.ebno_db / 10)
    return (math.pi * s.doppler) ** 2 / 3 > 0.01 * no


def _tap_span(s: StoredPoint) -> int:
    """Return the samples from the first to the last tap of a channel of release 0.1.0, with any sinc tails."""
    if s.is_3gpp:
        return math.ceil(_LAST_DELAY[s.channel[-1]] * s.delay_spread * s.fft_size * s.subcarrier_spacing) + 12
    return s.num_taps - 1 if s.channel == "exponential" else 0


def _has_few_samples(s: StoredPoint, record: Stored) -> bool:
    tally = record.get("tally")
    if s.method != "importance-sampling" or not tally or not record["stopped_by"]:
        return False
    return tally["total"][0] ** 2 < 50 * tally["squares"][0] or not tally["total"][0]


def _extrapolates(s: StoredPoint) -> bool:
    """Return whether the default interpolation gave the data more noise, on average, than one pilot has."""
    pilots = sorted(s.pilot_symbols)
    if s.csi != "ls" or "interpolation" in s.given or len(pilots) < 2:
        return False
    noise = []
    for symbol in set(range(s.frame.symbols)).difference(pilots):
        after = min(max(bisect(pilots, symbol), 1), len(pilots) - 1)
        weight = (symbol - pilots[after - 1]) / (pilots[after] - pilots[after - 1])
        noise.append(weight**2 + (1 - weight) ** 2)
    return sum(noise) > len(noise)


def _length_followed_alpha(s: StoredPoint) -> bool:
    length_matters = (
        s.coderate < 1
        or s.csi == "ls"
        or s.cfo_correction == "prefix"
        or (s.pilot_symbols and s.ebno_overhead)
        or (s.csi == "channel-only" and (s.has_cfo or s.phase_noise or s.cfo_correction == "pilots"))
        or (s.normalize_channel is True and (s.channel == "rayleigh" or s.doppler))
        or "receiver" in s.plugins
    )
    return bool(length_matters) and s.frame.symbols != s.frame_at(0).symbols


def _faults(s: StoredPoint, record: Stored) -> dict[int, dict[str, object]]:
    """Return the faults by the last format that has them, each with whether it touched this point."""
    ber, _, private_ber = _bers(record)
    is_refined = s.method == "refined-analysis"
    has_doppler = s.doppler and _doppler_reaches_noise(s)
    simulates_samples = s.is_simulated and s.in_time_domain
    users, size, _ = s.sizes
    return {
        1: {
            "the optimal power allocation was taken from a bound that is too loose there": (
                s.method == "analysis" and s.power == "optimal" and s.frame.joint and ber > 0.1
            ),
            "the frequency domain left out the Doppler ICI": has_doppler and not s.in_time_domain,
            "the MMF allocation left out the Doppler ICI": has_doppler and s.uses_mmf,
            "the FFT window was fixed and no symbol came before the frame, on a channel longer than the cyclic "
            "prefix": simulates_samples and _tap_span(s) > s.cyclic_prefix,
            "the detector and the MMF allocation were not told the true error of the channel estimates": (
                s.csi == "ls" and (len(s.pilot_symbols) > 1 or s.doppler or (s.has_cfo and s.cfo_correction == "none"))
            ),
            "the weights of importance sampling could take the BLER past 1": (
                s.method == "importance-sampling" and s.coderate < 1
            ),
        },
        2: {
            "the refined analysis only approximated which competitor wins, and was up to a fifth too low": (
                is_refined and s.frame.private
            ),
            "the refined analysis took the interference of a rectangular QAM to be circular": (
                is_refined and s.bits_per_symbol % 2 and s.cfo
            ),
        },
        3: {
            "a plugin channel's power, delays and users were guessed from a sample of its draws": (
                "channel" in s.plugins
            ),
            "the Doppler ICI and the ISI of a channel file with time steps were left out": (
                s.file and s.file.num_steps > 1
            ),
            # Up to this shift, a straight line gives the ratio of the signal to the ICI within 0.4%.
            "the frequency domain took fast fading to be a straight line, or missed its Doppler ICI": (
                s.doppler > 0.05 and not s.in_time_domain
            ),
            "the MMF allocation and the channel estimator took very fast fading to be a straight line": (
                s.doppler > 0.25 and (s.uses_mmf or s.csi == "ls")
            ),
            "the time domain cut off the tails of paths between samples, or gave them ISI that the channel does not "
            "have": simulates_samples and (s.is_3gpp or (s.file and not s.file.is_in_samples)),
            "the users of an uplink shared one line-of-sight phase": (
                s.direction == "uplink" and s.channel in ("cdl-d", "cdl-e")
            ),
            "the users stood in one direction from the base station's antennas": (
                (s.num_rx_ant if s.direction == "uplink" else s.num_tx_ant) > 1
                and s.channel.startswith(("tdl-d", "tdl-e", "cdl-"))
            ),
            "the default interpolation extrapolated the noise of the pilots": _extrapolates(s),
            "the analysis gave a BER above 0.5": max(_bers(record)) > 0.5,
            "the union bound of a large codebook stopped at 64 competitors": (
                s.method == "analysis" and "num_neighbors" not in s.given and s.frame.private and size**users > 4**6
            ),
            "the refined analysis was up to a quarter too low at a low SNR": is_refined and private_ber > 0.05,
            "importance sampling stopped at an effective sample size under 50": _has_few_samples(s, record),
            "the LDPC code had a size that belief propagation never decodes": any(
                k in _UNDECODABLE.get(n - k, ()) for k, n in s.messages(s.frame)
            ),
            "the default powers of noma did not give a regular constellation": (
                s.has_default_noma and s.bits_per_symbol % 2
            ),
            "a designed codebook ran without its private power fraction": (
                s.given.get("codebook") == "designed-joint" and s.uses_mmf and "power" not in s.given
            ),
            "the frame's length followed α, and changed the result": _length_followed_alpha(s),
        },
    }


def fault_of(point: StoredPoint, record: Stored, format_version: int) -> str | None:
    """Return the first thing that the release which wrote this format had wrong at the point, or None."""
    for last_format, faults in _faults(point, record).items():
        for text, applies in faults.items():
            if applies and format_version <= last_format:
                return f"{'in' if last_format == 1 else 'up to'} release 0.{last_format}.0 {text}"
    return None
