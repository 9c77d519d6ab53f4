"""The table of what earlier releases had wrong, which marks their stored points as outdated.

Each rule is frozen. It reads only what a result folder stores, and never asks today's channel, receiver or analysis.
To add one, append a row to `FAULTS`, and a case to the tests.
"""

import math
from bisect import bisect
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from ..._support.user_code import UserCode
from .migration import EarlierPoint, StoredRecord

# The last delay of each model of 3GPP TR 38.901, as a multiple of the delay spread.
_LAST_DELAY = {"a": 9.6586, "b": 4.7834, "c": 8.6523, "d": 12.525, "e": 20.6519}
# For each n - k, the k of the 5G LDPC codes up to the rate 0.925 whose punctured bits peeling cannot recover.
_UNDECODABLE = {1: (12,), 2: range(19, 25), 3: range(31, 38), 4: (49,), 5: (61, 62), 10: range(121, 125)}
# The names through which a plugin's code may run a compiled loop or function, and those through which it may draw.
_LOOPS = {"while_loop", "map_fn", "scan", "foldl", "foldr", "vectorized_map", "function", "Function"}
_DRAWS = {"tf_rng", "complex_normal", "BinarySource", "AWGN"}


class Stored:
    """A stored point as the rules see it. Each config key is an attribute, and is None if the point lacks it."""

    def __init__(self, point: EarlierPoint, record: StoredRecord) -> None:
        self.point = point
        self.record = record
        self.layout = point.layout

    def __getattr__(self, name: str) -> Any:
        return self.point.values.get(name)

    def is_default(self, name: str) -> bool:
        """Return whether the config leaves this key alone."""
        return self.point.given.get(name) is None

    @property
    def uses_mmf(self) -> bool:
        return self.power == "mmf" and self.layout.num_joint_blocks > 0

    @property
    def in_time_domain(self) -> bool:
        return self.domain == "time" or self.cfo_correction == "prefix"

    @property
    def has_delays_in_seconds(self) -> bool:
        file = self.point.file
        return bool(self.delay_spread or (file and not file.is_in_samples))

    @property
    def doppler(self) -> float:
        """The largest Doppler shift in subcarrier spacings."""
        return self.speed * self.carrier_frequency / 299_792_458 / self.subcarrier_spacing if self.speed else 0.0

    @property
    def doppler_reaches_noise(self) -> bool:
        """Whether the Doppler ICI can reach a hundredth of the noise."""
        return (math.pi * self.doppler) ** 2 / 3 > 0.01 * self.point.no

    @property
    def tap_span(self) -> int:
        """The samples from the first to the last tap of a channel of release 0.1.0, with any sinc tails."""
        if self.delay_spread:
            delay = _LAST_DELAY[self.channel[-1]] * self.delay_spread
            return math.ceil(delay * self.fft_size * self.subcarrier_spacing) + 12
        return (self.num_taps or 1) - 1

    @property
    def bers(self) -> list[float]:
        """The overall, the common and the private BER of an analysis. One that does not apply is 0."""
        return [ber or 0.0 for ber in (self.record.get("prediction") or {"ber": [0.0]})["ber"]]

    @cached_property
    def plugin_names(self) -> list[set[str]]:
        """The names in each plugin's code. A folder does not hold that code, so only a run knows them."""
        return [UserCode(plugin.factory).names for plugin in self.point.plugins if plugin.code]


def _has_few_samples(s: Stored) -> bool:
    tally = s.record.get("tally")
    if s.method != "importance-sampling" or not tally or not s.record["stopped_by"]:
        return False
    return tally["total"][0] ** 2 < 50 * tally["squares"][0] or not tally["total"][0]


def _extrapolates(s: Stored) -> bool:
    """Return whether the default interpolation gave the data more noise, on average, than one pilot has."""
    pilots = sorted(s.pilot_symbols)
    if s.csi != "ls" or not s.is_default("interpolation") or len(pilots) < 2:
        return False
    noise = []
    for symbol in set(range(len(s.layout.data_mask))).difference(pilots):
        after = min(max(bisect(pilots, symbol), 1), len(pilots) - 1)
        weight = (symbol - pilots[after - 1]) / (pilots[after] - pilots[after - 1])
        noise.append(weight**2 + (1 - weight) ** 2)
    return sum(noise) > len(noise)


def _length_followed_alpha(s: Stored) -> bool:
    file = s.point.file
    length_matters = (
        s.coderate < 1
        or s.csi == "ls"
        or s.cfo_correction == "prefix"
        or (s.pilot_symbols and s.ebno_overhead)
        or (s.csi == "channel-only" and (s.point.settings.largest_cfo or s.phase_noise or s.cfo_correction == "pilots"))
        or (s.normalize_channel is True and (s.channel == "rayleigh" or s.speed or (file and file.num_steps > 1)))
        or s.point.settings.plugin("receiver")
    )
    return bool(length_matters) and len(s.layout.data_mask) != len(s.point.layout_at(0).data_mask)


def _ignored_a_designs_power(s: Stored) -> bool:
    # A folder does not say that a file holds a design, so only a run knows that.
    has_fraction = s.codebook == "designed-joint" or (s.point.codebook.designed_for or {}).get("private_share")
    return bool(has_fraction) and s.uses_mmf and s.is_default("power")


class Fault(NamedTuple):
    """A fault: the last format that has it, what was wrong, and whether it touched a stored point."""

    last_format: int
    text: str
    applies: Callable[[Stored], object]


FAULTS = (
    Fault(
        1,
        "the optimal power allocation was taken from a bound that is too loose there",
        lambda s: s.method == "analysis" and s.power == "optimal" and s.layout.num_joint_blocks and s.bers[0] > 0.1,
    ),
    Fault(
        1,
        "the frequency domain left out the Doppler ICI",
        lambda s: s.doppler_reaches_noise and not s.in_time_domain,
    ),
    Fault(1, "the MMF allocation left out the Doppler ICI", lambda s: s.doppler_reaches_noise and s.uses_mmf),
    Fault(
        1,
        "the FFT window was fixed and no symbol came before the frame, on a channel longer than the cyclic prefix",
        lambda s: s.max_bits and s.in_time_domain and s.tap_span > s.cyclic_prefix,
    ),
    Fault(
        1,
        "the detector and the MMF allocation were not told the true error of the channel estimates",
        lambda s: (
            s.csi == "ls"
            and (len(s.pilot_symbols) > 1 or s.speed or (s.point.settings.largest_cfo and s.cfo_correction == "none"))
        ),
    ),
    Fault(
        1,
        "the weights of importance sampling could take the BLER past 1",
        lambda s: s.method == "importance-sampling" and s.coderate < 1,
    ),
    Fault(
        2,
        "the refined analysis only approximated which competitor wins, and was up to a fifth too low",
        lambda s: s.method == "refined-analysis" and s.layout.num_private_blocks,
    ),
    Fault(
        2,
        "the refined analysis took the interference of a rectangular QAM to be circular",
        lambda s: s.method == "refined-analysis" and s.point.codebook.bits_per_symbol % 2 and s.cfo,
    ),
    Fault(
        2,
        "a compiled plugin repeated one random draw in every iteration of a loop",
        lambda s: any(names & _LOOPS and names & _DRAWS for names in s.plugin_names),
    ),
    Fault(
        2,
        "a data set was judged by its first entries",
        lambda s: any("CIRDataset" in names for names in s.plugin_names),
    ),
    Fault(
        3,
        "a plugin channel's power, delays and users were guessed from a sample of its draws",
        lambda s: s.point.channel.plugin,
    ),
    Fault(
        3,
        "the Doppler ICI and the ISI of a channel file with time steps were left out",
        lambda s: s.point.file and s.point.file.num_steps > 1,
    ),
    # Up to this shift, a straight line gives the ratio of the signal to the ICI within 0.4%.
    Fault(
        3,
        "the frequency domain took fast fading to be a straight line, or missed its Doppler ICI",
        lambda s: s.doppler > 0.05 and not s.in_time_domain,
    ),
    Fault(
        3,
        "the MMF allocation and the channel estimator took very fast fading to be a straight line",
        lambda s: s.doppler > 0.25 and (s.uses_mmf or s.csi == "ls"),
    ),
    Fault(
        3,
        "the time domain cut off the tails of paths between samples, or gave them ISI that the channel does not have",
        lambda s: s.max_bits and s.in_time_domain and s.has_delays_in_seconds,
    ),
    Fault(
        3,
        "the users of an uplink shared one line-of-sight phase",
        lambda s: s.direction == "uplink" and s.channel in ("cdl-d", "cdl-e"),
    ),
    Fault(
        3,
        "the users stood in one direction from the base station's antennas",
        lambda s: (
            (s.num_rx_ant if s.direction == "uplink" else s.num_tx_ant) > 1
            and s.channel.startswith(("tdl-d", "tdl-e", "cdl-"))
        ),
    ),
    Fault(3, "the default interpolation extrapolated the noise of the pilots", _extrapolates),
    Fault(3, "the analysis gave a BER above 0.5", lambda s: max(s.bers) > 0.5),
    Fault(
        3,
        "the union bound of a large codebook stopped at 64 competitors",
        lambda s: (
            s.method == "analysis"
            and s.is_default("num_neighbors")
            and s.layout.num_private_blocks
            and s.point.codebook.size**s.point.codebook.num_users > 4**6
        ),
    ),
    Fault(
        3,
        "the refined analysis was up to a quarter too low at a low SNR",
        lambda s: s.method == "refined-analysis" and s.bers[2] > 0.05,
    ),
    Fault(3, "importance sampling stopped at an effective sample size under 50", _has_few_samples),
    Fault(
        3,
        "the LDPC code had a size that belief propagation never decodes",
        lambda s: any(k in _UNDECODABLE.get(n - k, ()) for k, n in s.point.code_sizes(s.layout)),
    ),
    Fault(
        3,
        "the default powers of noma did not give a regular constellation",
        lambda s: s.point.has_default_noma and s.point.codebook.bits_per_symbol % 2,
    ),
    Fault(3, "a designed codebook ran without its private power fraction", _ignored_a_designs_power),
    Fault(3, "the frame's length followed α, and changed the result", _length_followed_alpha),
)


def fault_of(point: EarlierPoint, record: StoredRecord, format_version: int) -> str | None:
    """Return what the release that wrote this format had wrong at the point, or None."""
    stored = Stored(point, record)
    for fault in FAULTS:
        if format_version <= fault.last_format and fault.applies(stored):
            return f"{'in' if fault.last_format == 1 else 'up to'} release 0.{fault.last_format}.0 {fault.text}"
    return None
