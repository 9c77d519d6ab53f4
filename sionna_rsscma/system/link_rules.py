"""Which settings of a link conflict with each other, and which have no effect.

`RSSCMALink` and the configs of `eval` both describe their link as `LinkFacts`, so each rule stands here once.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._support.keys import Key
from .._support.spelling import plain_name
from .._support.values import ListOf, Number, to_flag

USER_GAINS = Key[tuple[float, ...]](
    (),
    ListOf(Number(-150, 150, unit="dB")),
    "Each user's [path gain](baselines.md#near-and-far-users), which scales its channel after any `normalize_channel`. "
    "Eb/N0 and the SNR are those of a user at 0 dB. In a downlink, each user then has a separate receiver",
    section="channel",
    analysis="reads",
)

NO_TIME_DOMAIN = (
    "Independent Rayleigh fading on each resource element has no taps, so it works in the frequency domain only. Use "
    'that domain, or channel = "taps".'
)
CODE_NEEDS_OTHER_DEFAULTS = (
    'With a channel code, the defaults receiver = "sic" and power = "mmf" are poor choices, and cost several dB. Try '
    'receiver = "joint", power = 0.35 and outer_iter = 4, as in the shipped config coded-link.'
)
MMF_IGNORES_BEAMS = (
    'power = "mmf" is a formula for one transmit antenna, and knows nothing of the beams, so it may be far from '
    'fair or from the best. Use power = "optimal" in a config, or give a layer the number that optimal_share returns.'
)
_NO_PRECODED_PILOTS = (
    'With several transmit antennas, csi = "ls" is not available. Each stream\'s beam changes from one resource '
    "element to the next, so a pilot says nothing of the gain beside it. To model imperfect CSI, use csi_error at the "
    "receivers and csit_error at the base station."
)
_NO_DEROTATION = (
    "In an uplink each user has its own CFO, and no single rotation at the receiver removes them all. Set leakage_iter "
    'to cancel the inter-carrier interference instead. The receiver is then given each CFO (cfo_correction = "none") '
    'or estimates it (cfo_correction = "pilots").'
)
_NO_ICI_CANCELLATION = (
    'With csi = "channel-only" the receiver knows nothing of the oscillators, so leakage_iter cannot cancel their '
    'inter-carrier interference. Use csi = "perfect" or "ls", or set leakage_iter = 0.'
)
_PILOTS_ARE_USELESS = (
    "With independent Rayleigh fading on each resource element, a pilot says nothing about the channel of the data. To "
    'model imperfect CSI, use csi_error and cfo_correction = "known". To estimate from pilots, use channel = "taps".'
)
_NO_PILOTS = (
    'csi = "ls" needs pilots, and the grid has none. In a config, set pilot_symbols, such as [2, 11]. In Python, give '
    "the frame's ResourceGrid a pilot_pattern."
)


def to_normalization(value: object) -> bool | str | None:
    """Return a value of ``normalize_channel`` as None, False, True or ``"common"``, or raise `ValueError`."""
    if isinstance(value, str) and plain_name(value) == "common":
        return "common"
    try:
        return None if value is None else to_flag(value)
    except ValueError:
        raise ValueError(f'it must be true, false or "common"; got {value!r}.') from None


def default_interpolation(pilot_symbols: Sequence[int], num_symbols: int, has_statistics: bool = True) -> str:
    """Return ``"linear"``, unless its straight lines would give the data more noise than one pilot has.

    That happens where they are extended far past the outer pilots. ``"lmmse"`` then takes their place, or
    ``"nearest"`` if the channel's statistics are not known.

    Example:
        >>> default_interpolation([2, 11], 14), default_interpolation([0, 1], 14)
        ('linear', 'lmmse')
    """
    pilots = sorted(pilot_symbols)
    noise = []
    for symbol in set(range(num_symbols if len(pilots) > 1 else 0)).difference(pilots):
        after = min(max(bisect(pilots, symbol), 1), len(pilots) - 1)
        weight = (symbol - pilots[after - 1]) / (pilots[after] - pilots[after - 1])
        noise.append(weight**2 + (1 - weight) ** 2)
    if sum(noise) <= len(noise):
        return "linear"
    return "lmmse" if has_statistics else "nearest"


@dataclass(frozen=True)
class LinkFacts:
    """What the rules need to know about a link.

    Attributes:
        oscillator_at: ``"receiver"`` or ``"transmitter"``.
        precodes: Whether the base station has several antennas, and sends on beams.
        domain, csi, cfo_correction: The values of the keys with these names.
        has_pilots: Whether the resource grid has pilots.
        is_memoryless: Whether each resource element has an independent fade.
        is_coded: Whether there is a channel code.
        cancels_ici: Whether the receiver cancels inter-carrier interference (ICI).
        receiver_uses_cfo: Whether the receiver uses a CFO that it is given.
    """

    oscillator_at: str
    precodes: bool
    domain: str
    csi: str
    cfo_correction: str
    has_pilots: bool
    is_memoryless: bool
    is_coded: bool
    cancels_ici: bool
    receiver_uses_cfo: bool

    @property
    def can_derotate(self) -> bool:
        """Whether all signals at a receiver have the same CFO, so that one rotation removes it."""
        return self.oscillator_at == "receiver"

    @property
    def removes_cfo(self) -> bool:
        """Whether the receiver undoes the CFO before it detects."""
        return self.can_derotate and self.cfo_correction != "none"

    @property
    def needs_time_domain(self) -> bool:
        """Whether the settings ask for time samples."""
        return self.domain == "time" or self.cfo_correction == "prefix"

    def conflicts(self) -> Iterator[tuple[str, str]]:
        """Yield the name of each setting that cannot work on this link, with a message that says why."""
        if self.cfo_correction in ("known", "prefix") and not self.can_derotate:
            yield "cfo_correction", _NO_DEROTATION
        if self.cancels_ici and self.csi == "channel-only":
            yield "leakage_iter", _NO_ICI_CANCELLATION
        if self.precodes and self.csi == "ls":
            yield "csi", _NO_PRECODED_PILOTS
            return
        if self.is_memoryless:
            if self.needs_time_domain:
                yield "domain" if self.domain == "time" else "cfo_correction", NO_TIME_DOMAIN
            if self.csi == "ls":
                yield "csi", _PILOTS_ARE_USELESS
            elif self.cfo_correction == "pilots":
                yield "cfo_correction", _PILOTS_ARE_USELESS
        if self.csi == "ls" and not self.has_pilots:
            yield "csi", _NO_PILOTS

    def unused_settings(self) -> dict[str, str]:
        """Return the settings that have no effect on this link. Each value completes "... has no effect with"."""
        reasons: dict[str, str] = {}
        if not self.precodes:
            reasons |= dict.fromkeys(("precoder", "csit_error"), "num_tx_ant = 1")
        if self.csi != "ls":
            reasons["interpolation"] = f"csi = {self.csi}"
        if not self.is_coded:
            reasons |= dict.fromkeys(("outer_iter", "ldpc_iter", "ldpc_backend"), "coderate = 1")
        if self.removes_cfo:
            reasons["leakage_iter"] = "cfo_correction, after which the receiver assumes that no CFO remains"
        if not (self.can_derotate or self.receiver_uses_cfo or self.csi == "ls"):
            reasons["cfo_correction"] = "an uplink that has none of leakage_iter, ici_aware and csi = ls"
        return reasons


def aliasing_warning(largest_cfo: str, max_cfo: float) -> str:
    """Return the warning for a CFO outside the range of its estimator. ``largest_cfo`` names that CFO."""
    return (
        f"{largest_cfo} is outside the CFO estimator's unambiguous range of ±{max_cfo:.3g}, so the estimate will alias."
    )
