"""The rules that involve several settings. `RSSCMALink` and the configs of `eval` both follow them."""

from bisect import bisect
from collections.abc import Iterator, Sequence

from .settings import Blocks, LinkSettings, PrecodingSettings

NO_TIME_DOMAIN = (
    "Independent Rayleigh fading on each resource element has no taps, so it works in the frequency domain only. Use "
    'that domain, or channel = "taps".'
)
_CODE_NEEDS_OTHER_DEFAULTS = (
    'With a channel code, the defaults receiver = "sic" and power = "mmf" are poor choices, and cost several dB. Try '
    'receiver = "joint", power = 0.35 and outer_iter = 4, as in the shipped config coded-link.'
)
_MMF_IGNORES_BEAMS = (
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


def conflicts(link: LinkSettings, has_pilots: bool, is_memoryless: bool) -> Iterator[tuple[str, str]]:
    """Yield the name of each setting that cannot work on this link, with a message that says why.

    ``is_memoryless`` says that each resource element has an independent fade.
    """
    if link.cfo_correction in ("known", "prefix") and not link.topology.can_derotate:
        yield "cfo_correction", _NO_DEROTATION
    if link.leakage_iter and not link.why_not_read("leakage_iter") and link.csi == "channel-only":
        yield "leakage_iter", _NO_ICI_CANCELLATION
    if link.topology.precodes and link.csi == "ls":
        yield "csi", _NO_PRECODED_PILOTS
        return
    if is_memoryless:
        if link.needs_time_domain:
            yield "domain" if link.needs_samples else "cfo_correction", NO_TIME_DOMAIN
        if link.csi == "ls":
            yield "csi", _PILOTS_ARE_USELESS
        elif link.cfo_correction == "pilots":
            yield "cfo_correction", _PILOTS_ARE_USELESS
    if link.csi == "ls" and not has_pilots:
        yield "csi", _NO_PILOTS


def check_precoder(settings: PrecodingSettings, frame: Blocks, has_fading: bool = True) -> None:
    """Raise `ValueError` if the precoder cannot separate the users of a resource element."""
    if settings.precoder != "zf" or settings.num_tx_ant == 1 or not frame.num_private_blocks:
        return
    if settings.num_tx_ant < (degree := frame.codebook.max_degree):
        raise ValueError(
            f'precoder = "zf" needs an antenna for each of the {degree} users on a resource element, and '
            f'num_tx_ant is {settings.num_tx_ant}. Use precoder = "rzf", or raise num_tx_ant.'
        )
    if degree > 1 and not has_fading:
        raise ValueError(
            'Without fading, all users have the same channel, so precoder = "zf" cannot separate them. Use '
            'precoder = "rzf", or a channel with fading.'
        )


def poor_defaults(link: LinkSettings, frame: Blocks) -> Iterator[str]:
    """Yield a warning wherever the reference paper's receiver or power allocation does poorly on this link."""
    if frame.num_joint_blocks and link.power == "mmf":
        if link.coderate < 1 and link.receiver == "sic":
            yield _CODE_NEEDS_OTHER_DEFAULTS
        if link.topology.precodes:
            yield _MMF_IGNORES_BEAMS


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


def aliasing_warning(largest_cfo: str, max_cfo: float) -> str:
    """Return the warning for a CFO outside the range of its estimator. ``largest_cfo`` names that CFO."""
    return (
        f"{largest_cfo} is outside the CFO estimator's unambiguous range of ±{max_cfo:.3g}, so the estimate will alias."
    )
