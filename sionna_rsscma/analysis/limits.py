"""The limits of the analysis."""

from collections.abc import Iterator

from .._support import checks
from .._support.spelling import shown
from ..codebook import Codebook
from ..codebook.codewords import check_combinations, independent_groups
from ..system.channel.interference import DELAY_ROUNDING
from ..system.channel.kinds import channel_kind
from ..system.rules import cfo_conflicts
from ..system.settings import LinkSettings

RECEIVERS = ("sic", "genie-sic", "joint")
_MODELLED = {"receiver": RECEIVERS, "detector": ("mpa", "ml"), "csi": ("perfect", "channel-only")}
# Why the analysis does not model the other values of these keys.
_WHY_NOT = {
    "receiver": "Any other receiver has decision boundaries that are not planes.",
    "detector": "It predicts maximum-likelihood decisions, which only the MPA and ML come close to.",
    "csi": "The error of an estimate from pilots depends on the whole frame.",
    "cfo_correction": "What a correction leaves depends on the whole frame. For a perfect one, set cfo = 0.",
    "coderate": "A code ties the blocks of a frame together.",
    "activity": "It takes all users to send in each frame.",
    **dict.fromkeys(("waveform", "equalizer"), "An equaliser ties the blocks of an OFDM symbol together."),
    "leakage_iter": "Cancelling the interference ties each block to the decisions on its neighbours.",
    "timing_offset": "An offset from 0 to the cyclic prefix less the longest delay changes no BER, so leave it out.",
    "impairments": "It knows nothing of your code.",
    "num_tx_ant": "Beams make the streams' gains non-Gaussian, and dependent on each other.",
    "normalize_channel": "Normalising each frame makes the channel non-Gaussian, and the named channels need no other.",
    **dict.fromkeys(("channel", "speed", "doppler"), "It needs Gaussian taps that are independent and at rest."),
}
# Guessing has this BER, so a bound says nothing above it.
MAX_BER = 0.5
# Above this BER, the union bound is no guide to the best power allocation.
LOOSE_BOUND = 0.1
_RADIO_KEYS = ("tx_iq_gain_db", "tx_iq_phase_deg", "pa_backoff_db", "rx_iq_gain_db", "rx_iq_phase_deg", "adc_bits")
# Within these limits, the refined analysis of the radios is within 25% of the simulation.
_FEWEST_SUBCARRIERS = 64
_LEAST_BER_WITH_PEAKS = 1e-4
_MOST_SE_WITH_RADIO = 0.05
_MAX_FFT_SIZE = 8192
_MAX_ANTENNAS = 16
_MAX_NEIGHBORS = 4096
_MAX_REFINED_NEIGHBORS = 256


def problems(link: LinkSettings, codebook: Codebook) -> Iterator[tuple[str, str]]:
    """Yield each key of a link that the analysis does not model, with the reason."""
    channel = channel_kind(link)
    yield from cfo_conflicts(link)
    for name, value in link.changed.items():
        is_refused = link.about(name).analysis == "refuses" or value not in _MODELLED.get(name, [value])
        if name == "channel":
            is_refused = channel.analysed_profile(link.bandwidth) is None
        # A key that is another part's changes nothing.
        if is_refused and not link.why_not_read(name):
            what = f"the {plugin}" if (plugin := link.plugin(name)) else f"{name} = {shown(value)}"
            reason = f" {_WHY_NOT[name]}" if name in _WHY_NOT else ""
            yield name, f'the analysis does not model {what}.{reason} Simulate it instead, with method = "simulation".'
    if (delay := channel.last_delay(link.bandwidth)) > link.cyclic_prefix + DELAY_ROUNDING:
        yield (
            channel.length_key,
            f"the channel lasts {delay:.3g} samples and cyclic_prefix is {link.cyclic_prefix}, which causes "
            'inter-symbol interference. The analysis does not model that. Use method = "simulation", or a longer '
            "cyclic prefix.",
        )
    try:
        check_codebook(codebook, is_joint=link.receiver == "joint" and 0 < link.alpha < 1)
    except ValueError as error:
        yield "codebook", str(error)


def radio_problems(link: LinkSettings, refined: bool) -> Iterator[tuple[str, str]]:
    """Yield each key of the radios for which the analysis would not be within 25% of the simulation."""
    simulate = 'Simulate it instead, with method = "simulation".'
    for name in filter(link.changed.__contains__, _RADIO_KEYS):
        if not refined:
            yield name, "the union bound does not model it. The refined analysis does."
        elif link.num_effective_subcarriers < _FEWEST_SUBCARRIERS:
            yield name, f"the analysis needs {_FEWEST_SUBCARRIERS} or more subcarriers in use for it. {simulate}"
    has_two_phases = link.alpha not in (0, 0.5, 1)
    if link.pa_backoff_db is not None and link.topology.users_transmit and (has_two_phases or link.pilot_symbols):
        yield (
            "pa_backoff_db",
            (
                "the analysis needs the same power in all OFDM symbols of a user. In an uplink, that means no "
                f"pilots, and an alpha of 0, 0.5 or 1. {simulate}"
            ),
        )


def check_prediction(link: LinkSettings, no: float, ber: float, relative_se: float, asked_se: float) -> None:
    """Raise `ValueError` for a predicted BER that rare peaks or rare combinations of images may have falsified."""
    if not link.is_impaired:
        return
    is_too_low = (link.pa_backoff_db is not None or link.adc_bits) and ber < _LEAST_BER_WITH_PEAKS
    if is_too_low or not relative_se <= max(asked_se, _MOST_SE_WITH_RADIO):
        raise ValueError(
            f"At no = {no:.3g} the BER is about {ber:.0e}, and comes from OFDM symbols that are too rare for the "
            'analysis of the radios\' distortion. Use method = "simulation" there.'
        )


def check_codebook(codebook: Codebook, is_joint: bool) -> None:
    """Raise `ValueError` for a codebook with too many superimposed codewords to search."""
    # The search is quick across users that share no resource, as in OFDMA, but numbers all sums in one integer.
    linked = max(map(len, independent_groups(codebook.codewords)))
    for num_users, most_bits in ((linked, 24), (codebook.num_users, 48)):
        if num_users * codebook.bits_per_symbol > most_bits:
            raise ValueError(
                f"The analysis searches the superimposed codewords, and this codebook has {codebook.size}^{num_users} "
                f"of them; the limit is 2^{most_bits}. Use fewer users or a smaller M, or simulate it instead."
            )
    check_combinations(codebook.size, codebook.max_degree + is_joint, 'Simulate it with detector = "ep" instead.')


def check_sizes(link: LinkSettings, codebook: Codebook) -> None:
    """Raise `ValueError` for sizes whose draws would not fit in memory."""
    checks.number("For the analysis, fft_size", link.fft_size, codebook.num_resources, _MAX_FFT_SIZE)
    checks.number("For the analysis, num_rx_ant", link.num_rx_ant, 1, _MAX_ANTENNAS)


def check_num_neighbors(num_neighbors: int, refined: bool) -> None:
    """Raise `ValueError` for so many competitors that a point would take hours."""
    checks.number("num_neighbors", num_neighbors, 1, _MAX_REFINED_NEIGHBORS if refined else _MAX_NEIGHBORS)
