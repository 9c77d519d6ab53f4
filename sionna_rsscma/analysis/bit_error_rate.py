"""The function `ber`, which averages the conditional BERs of one of the two analyses."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.environment import num_cores
from .._support.messages import warn_user
from .._support.settings import takes_keys
from .._support.spelling import suggestion
from ..codebook import CodebookLike
from ..codebook.codebook import Codebook
from ..system.channel.taps import exponential_profile
from ..system.frame import mode_fractions, symbols_per_block
from ..system.power import noise_variance, search_power_fraction
from ..system.settings import CHANNEL_FILE_KEYS, CODEBOOK_KEYS, PredictionSettings
from .draws import NUM_ROWS, Batch
from .groups import groups_of
from .limits import LOOSE_BOUND, check_num_neighbors, check_prediction, radio_problems
from .link import Link
from .refined import refined_ber
from .union_bound import paper_ber

if TYPE_CHECKING:
    from ..system import keywords


_USUAL_REL_SE = 0.02
_SEARCH_DRAWS = 4096
_SEARCH_NEIGHBORS = 16
_SEARCH_SEED_OFFSET = 2**64
# The reference paper's bound on its own link: the channels in a row, and the fewest and the most batches.
_PAPERS_CHANNELS = 8
_PAPERS_BATCHES = (16, 1024)
# The same elsewhere. The budget is in draws of a simple link, at the usual standard error.
_CHANNELS = 4
_FEWEST_DRAWS = 4096
_BUDGET = 2**17
# Without the private streams, the refined analysis can take about this many times as many draws.
_COMMON_ONLY_GAIN = 4
_ENTRIES_A_BATCH = 2**21
_MOST_THREADS = 4


class Estimate(NamedTuple):
    """The BERs in the order of `Link.rates`, and their standard errors relative to them."""

    mean: np.ndarray
    relative_se: np.ndarray


@dataclass(frozen=True)
class Estimator:
    """One of the two analyses of one link."""

    link: Link
    refined: bool
    num_neighbors: int
    seed: int

    @property
    def _is_papers_bound(self) -> bool:
        return self.link.is_papers and not self.refined

    @cached_property
    def _band_entries(self) -> int:
        """The size of the largest array that the interference needs for one draw."""
        link = self.link
        num_tx = len(link.receivers[0].cfos)
        has_own_rows = bool(link.settings.cfo_spread or link.settings.phase_noise or not link.knows_phase)
        of_rows = has_own_rows * link.codebook.num_resources * max(num_tx, link.codebook.num_resources) // _CHANNELS
        return (
            link.needs_band
            * link.settings.fft_size
            * max(link.settings.num_rx_ant * max(num_tx, link.settings.num_rx_ant), of_rows)
        )

    @cached_property
    def _shape(self) -> tuple[int, int]:
        if self._is_papers_bound:
            return NUM_ROWS, _PAPERS_CHANNELS
        entries = max(self._band_entries, (self.link.settings.num_rx_ant * self.link.codebook.num_resources) ** 2)
        return int(np.clip(_ENTRIES_A_BATCH // (_CHANNELS * entries), 2, NUM_ROWS)), _CHANNELS

    def _batches(self, rel_se: float) -> tuple[int, int]:
        """Return the fewest batches, and the most with both streams. The latter grows with the precision asked for."""
        if self._is_papers_bound:
            return _PAPERS_BATCHES
        link = self.link
        draws = math.prod(self._shape) * len(link.strata(0.5))
        # The errors of a radio come from the few OFDM symbols with high peaks, and each row has one symbol.
        fewest = math.ceil(_FEWEST_DRAWS * (_CHANNELS if link.settings.is_impaired else 1) / draws)
        # These are about the times of a draw, relative to one of the reference paper's link. An uplink may take longer.
        cost = 1 + (link.settings.receiver == "joint") / 2 + self._band_entries / 2048
        cost += sum(group.search_cost for group in groups_of(link.codebook))
        if link.is_uplink:  # Its antennas cannot be combined to one.
            cost *= (1 + 2 * link.settings.num_rx_ant) / 9
        return fewest, max(fewest, math.ceil(_BUDGET * max(1, (_USUAL_REL_SE / rel_se) ** 2) / (draws * cost)))

    def errors(self, no: float, share: float, number: int, wants_private: bool = True) -> np.ndarray:
        """Return independent estimates [rows, 3, J] of each user's errors in each phase, in symbols per block."""
        book = self.link.codebook
        batch = Batch(self.link, no, self.seed, number, self._shape, self._is_papers_bound)
        conditional = refined_ber if self.refined else paper_ber
        errors = np.zeros((self._shape[0], 3, book.num_users))
        for stratum in self.link.strata(share):
            if wants_private or stratum.amplitudes[0]:
                rates = conditional(batch, stratum, self.num_neighbors, wants_private).mean(axis=1)
                counts = stratum.fraction * np.array(stratum.receiver.users)
                common = rates[:, : min(book.num_resources, book.num_users)]
                of_common, of_private = (0, 1) if all(stratum.amplitudes) else (2, 2)
                errors[:, of_common, : common.shape[1]] += common * counts[: common.shape[1]]
                errors[:, of_private] += rates[:, book.num_resources :] * counts
        return errors

    def _estimate(self, whole: list[np.ndarray], common_only: list[np.ndarray], clip: bool = False) -> Estimate:
        """Combine batches with both streams and batches with one."""
        stands_for = 1 + self.link.stream_of_phase[:, None] * len(common_only) / len(whole)
        rates = self.link.rates(np.concatenate(whole + common_only) * stands_for, clip)
        strata = np.split(rates, [len(whole) * self._shape[0]]) if common_only else [rates]
        mean = rates.mean(axis=0)
        # Relative to the mean, the squares of very small BERs do not underflow.
        variance = sum(len(rows) * np.var(rows / np.maximum(mean, 1e-300), axis=0, ddof=1) for rows in strata)
        return Estimate(mean, np.sqrt(variance) / len(rates))

    def __call__(self, no: float, share: float, rel_se: float, clip: bool) -> Estimate:
        """Add batches until each stream's standard error is ``rel_se`` of its BER, or until the budget ends.

        ``clip`` changes the result alone, and not the draws.
        """
        fewest, most = self._batches(rel_se)
        # The common stream of SIC needs no competitors, so it can go on by itself.
        can_split = self.refined and self.link.settings.receiver != "joint"
        # The first batch builds the samplers that the others share.
        found = {(0, True): self.errors(no, share, 0)}

        def batches(first: int, count: int, wants_private: bool) -> list[np.ndarray]:
            """Return these batches. Idle cores compute the next ones meanwhile, which changes no result."""
            threads = min(num_cores(), _MOST_THREADS)
            new = [number for number in range(first, first + count + threads) if (number, wants_private) not in found]
            needed = sum(number < first + count for number in new)
            new = new[: needed + -needed % threads]
            with ThreadPoolExecutor(threads) as pool:
                results = pool.map(lambda number: self.errors(no, share, number, wants_private), new)
                found.update(zip(((number, wants_private) for number in new), results, strict=True))
            return [found.pop((number, wants_private)) for number in range(first, first + count)]

        whole = batches(0, fewest, True)
        common_only: list[np.ndarray] = []
        while True:
            estimate = self._estimate(whole, common_only)
            done = len(whole) + len(common_only)
            is_short = estimate.relative_se[:3] > rel_se
            if not is_short.any() or len(whole) + len(common_only) / _COMMON_ONLY_GAIN >= most:
                # A phase that the receiver does not know can turn most bits over, and the refinement predicts that.
                return self._estimate(whole, common_only, clip and (self.link.knows_phase or not self.refined))
            if can_split and not is_short[2]:
                common_only += batches(done, 1 + done // 16, False)
            else:
                whole += batches(done, 1 + done // 32, True)

    def share(self, no: float, power: str | float) -> float:
        """Return the private power fraction that ``power`` stands for. It is NaN without joint blocks."""
        if not mode_fractions(self.link.settings.alpha).joint:
            return math.nan
        if power == "mmf":
            return self.link.mmf_share(no)
        if power != "optimal":
            return float(power)
        other = replace(self, seed=self.seed + _SEARCH_SEED_OFFSET)
        share = other._best_share(no)
        if self.refined or other._rough_ber(no, share) <= LOOSE_BOUND:
            return share
        # The bound counts only single SIC errors. So it seems to fall at large fractions, where several occur at once.
        warn_user(
            f"Where the union bound is above {LOOSE_BOUND:g}, it is no guide to the best power allocation. There the "
            "refined analysis has chosen the private power fraction, and the BER is the bound at that fraction."
        )
        return replace(other, refined=True, num_neighbors=_SEARCH_NEIGHBORS)._best_share(no)

    def _rough_ber(self, no: float, share: float) -> float:
        """Return the overall BER from a few draws. It is not clipped, since a search needs its slope."""
        numbers = range(math.ceil(_SEARCH_DRAWS / math.prod(self._shape)))
        return float(self._estimate([self.errors(no, share, number) for number in numbers], []).mean[0])

    def _best_share(self, no: float) -> float:
        return search_power_fraction(lambda shares: np.array([self._rough_ber(no, share) for share in shares]))


def _unknown() -> np.ndarray:
    return np.array(math.nan)


@dataclass(frozen=True)
class BER:
    """The analytical bit error rates that the function `ber` returns. Each field has the shape of its ``ebno_db``.

    The BER of a stream that carries no bits is NaN. A BER that was clipped at 0.5 has a standard error of 0.

    Attributes:
        overall, common, private: The BER of all bits, of the common stream's bits and of the private streams' bits.
        overall_se, common_se, private_se: Their standard errors, which come from averaging over random draws.
        per_user: The BER of each user, with a further last axis of length J.
        no: The noise variance.
        private_share: The private power fraction of the joint blocks. It is NaN without such blocks.
        per_user_se: The standard errors of ``per_user``.
        joint_common, joint_private, single_layer: The BERs of the reference paper's phases: of each stream in the
            blocks that carry both, and of the blocks with one stream. `overall_ber` combines them to ``overall``.
        joint_common_se, joint_private_se, single_layer_se: Their standard errors.

    Example:
        >>> ber("li2022", [20, 30], alpha=1).per_user.shape
        (2, 6)
    """

    overall: np.ndarray
    common: np.ndarray
    private: np.ndarray
    overall_se: np.ndarray
    common_se: np.ndarray
    private_se: np.ndarray
    per_user: np.ndarray
    no: np.ndarray
    private_share: np.ndarray
    per_user_se: np.ndarray = field(default_factory=_unknown)
    joint_common: np.ndarray = field(default_factory=_unknown)
    joint_private: np.ndarray = field(default_factory=_unknown)
    single_layer: np.ndarray = field(default_factory=_unknown)
    joint_common_se: np.ndarray = field(default_factory=_unknown)
    joint_private_se: np.ndarray = field(default_factory=_unknown)
    single_layer_se: np.ndarray = field(default_factory=_unknown)


_USUAL = PredictionSettings()
_ONLY_IN_A_CONFIG = (
    *CODEBOOK_KEYS[:-1],
    "snr_db",
    "ebno_overhead",
    *CHANNEL_FILE_KEYS,
    "detector",
)
# The keys that say which link to analyse, and how.
BER_KEYS = tuple(
    name
    for name, about in PredictionSettings.declared().items()
    if about.analysis == "reads" and name not in _ONLY_IN_A_CONFIG
)


@takes_keys({PredictionSettings: BER_KEYS})
def ber(
    codebook: CodebookLike,
    ebno_db: ArrayLike | None = None,
    alpha: float = _USUAL.alpha,
    cfo: ArrayLike = _USUAL.cfo,
    power: str | float | None = None,
    *,
    snr_db: ArrayLike | None = None,
    refined: bool = False,
    rel_se: float = 0.02,
    **keys: "Unpack[keywords.BERKeywords]",
) -> BER:
    """Predict the bit error rate (BER) of rate-splitting SCMA under a carrier frequency offset (CFO).

    By default it is the reference paper's union bound, ``E[Σ d_H·PEP] / bits``. The sum is over the competing symbols,
    with their Hamming distances d_H and pairwise error probabilities (PEP), and the mean is over the fading and the
    sent symbols. Each phase's bound is clipped at 0.5, which it passes at a low SNR. ``refined=True`` gives this
    package's closer prediction. The mean is taken by importance sampling, and all points with one seed share their
    random numbers. The arguments mean what the config keys of the same names do.

    Args:
        codebook: A `Codebook`, a built-in name, a path or an array. The users that share resources may have up to 2²⁴
            superimposed codewords.
        ebno_db: Eb/N0 in dB, a number or an array. The noise variance is ``no = 1/(bits_per_re·Eb/N0)``.
        alpha: The splitting factor, from 0 to 1.
        cfo: The CFO in subcarrier spacings, or a list with one for each user.
        power: ``"mmf"`` for the max-min fair allocation, ``"optimal"`` for the lowest predicted BER, or the private
            power fraction. The default is the fraction that the codebook was trained with, or else ``"mmf"``.
        snr_db: In place of ``ebno_db``, the SNR in dB, which sets ``no = 10^(-snr_db/10)``.
        refined: Use the refined analysis instead of the union bound.
        rel_se: The standard error to reach for each stream, relative to its BER.
        receiver: ``"sic"`` for successive interference cancellation with hard decisions, ``"genie-sic"`` for correct
            ones, or ``"joint"`` for joint detection of both streams.
        channel: ``"exponential"``, ``"awgn"``, ``"taps"``, ``"rayleigh"`` for an independent gain on each subcarrier,
            or ``"tdl-a"`` to ``"tdl-e"`` for a model of 3GPP TR 38.901 at rest. With ``tap_powers``, it is ``"taps"``.
        pilot_symbols, num_ofdm_symbols, cyclic_prefix: These say when the data is sent, and so how far a phase has
            drifted. The default number of OFDM symbols is the smallest that has the pilots and some data.
        csi: ``"perfect"``, or ``"channel-only"`` for a receiver that knows nothing of the oscillators.
        {keys}
        num_neighbors: The number of nearest superimposed codewords that compete with the sent one. The reference
            paper measures their distance before fading. The refined analysis measures it after fading, for each draw.
            So does the union bound in an uplink, for the joint receiver, and above the paper's 4⁶ codewords. Above
            that size it also takes four times as many, except where SIC can err, and an eighth as many for each user
            of an orthogonal codebook.
        seed: The seed of the random draws.
        clip: Limit the BER of each phase to 0.5, before they are combined. False gives the reference paper's raw
            sum. The refined BER with ``csi="channel-only"`` is never clipped, since a wrong phase can turn more
            than half of the bits over.

    Returns:
        A `BER`, whose fields have the shape of ``ebno_db``.

    Example:
        >>> result = ber("li2022", [30, 40], cfo=0.05)
        >>> result.overall.round(2).tolist()
        [0.07, 0.06]
    """
    given: dict[str, object] = {**keys, "alpha": alpha, "cfo": cfo, "power": power}
    if unknown := given.keys() - set(BER_KEYS):
        raise TypeError(f"ber has no argument {min(unknown)!r}.{suggestion(min(unknown), BER_KEYS)}")
    settings = _with_own_taps(PredictionSettings.of(given))
    book = Codebook.of(codebook, settings.direction, user_powers_db=settings.user_powers_db or None)
    if power is None and book.private_share:
        settings = settings.with_values({"power": book.private_share})
    if (ebno_db is None) == (snr_db is None):
        raise ValueError("Pass ber either ebno_db or snr_db, and not both.")
    name, level = ("ebno_db", ebno_db) if snr_db is None else ("snr_db", snr_db)
    levels = checks.numbers(name, level)
    checks.number(name, np.abs(levels).max().item(), 0, 200)
    if snr_db is not None:
        levels = levels - 10 * math.log10(_bits_per_re(settings.alpha, book))
    return predict(settings, book, levels, bool(refined), checks.number("rel_se", rel_se, 1e-4, 1))


def _bits_per_re(alpha: float, book: Codebook) -> float:
    return sum(symbols_per_block(alpha, book.num_users, book.num_resources)) * book.bits_per_symbol / book.num_resources


def _with_own_taps(settings: PredictionSettings) -> PredictionSettings:
    """Return the settings with the channel ``"taps"`` if the caller has described any."""
    powers = settings.tap_powers or settings.tap_powers_db
    if settings.channel == "taps" or not (powers or settings.tap_delays):
        return settings
    if settings.channel != "exponential":
        raise ValueError(
            f"channel={settings.channel!r} has no taps to set. Leave out tap_powers and tap_delays, or the channel."
        )
    decaying = {} if powers else {"tap_powers": tuple(exponential_profile(settings.num_taps, settings.decay))}
    return settings.with_values({"channel": "taps", **decaying})


def predict(settings: PredictionSettings, book: Codebook, levels: np.ndarray, refined: bool, rel_se: float) -> BER:
    """Return what `ber` does for checked settings, at these values of Eb/N0. The codebook has its users' powers."""
    check_num_neighbors(settings.num_neighbors, refined)
    for name, message in radio_problems(settings, refined):
        raise checks.InvalidValueError(name, message)
    estimator = Estimator(Link(settings, book), refined, settings.num_neighbors, settings.seed)
    noise = noise_variance(levels, _bits_per_re(settings.alpha, book))
    points = [_point(estimator, float(no), settings.power, rel_se, settings.clip) for no in np.ravel(noise)]
    fields = map(np.array, zip(*points, strict=True))
    return BER(*(values.reshape(levels.shape + values.shape[1:])[()] for values in fields))


def _point(estimator: Estimator, no: float, power: str | float, rel_se: float, clip: bool) -> tuple:
    """Return the fields of `BER` at one noise variance."""
    share = estimator.share(no, power)
    mean, relative = estimator(no, share, rel_se, clip)
    check_prediction(estimator.link.settings, no, mean[0], relative[0], rel_se)
    if np.any(relative[:3] > rel_se):
        reached = ", ".join(
            f"{error:.1%} ({name})"
            for name, error in zip(("overall", "common", "private"), relative, strict=False)
            if not math.isnan(error)
        )
        warnings.warn(
            f"At no = {no:.3g}, the analysis stopped with a standard error of {reached}, above the {rel_se:.1%} asked "
            "for. A lower rel_se gives it a larger budget.",
            stacklevel=2,
        )
    errors = relative * mean
    return *mean[:3], *errors[:3], mean[6:], no, share, errors[6:], *mean[3:6], *errors[3:6]
