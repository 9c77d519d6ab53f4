"""Averages the conditional BERs over the fading and the symbols."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.user_warnings import warn_user
from ..system.channel.ici import user_cfos
from ..system.channel.profiles import INDEPENDENT_RES, NO_FADING, TapProfile, exponential_profile, tap_profile
from ..system.codebook import Codebook, CodebookLike
from ..system.frame.modes import mode_fractions, symbols_per_block
from ..system.options import MAPPINGS
from ..system.power import check_share, mmf_share, noise_variance, stream_amplitudes
from ..system.power_search import search_power_fraction
from .conditional import Block, paper_ber
from .draws import DrawSpec, draw
from .limits import LOOSE_BOUND, RECEIVERS, check_codebook, check_sizes
from .refined import refined_ber

_MIN_BATCHES = {paper_ber: 16, refined_ber: 4}
_MAX_BATCHES = 1024
_SEARCH_BATCHES = 2
_USUAL_REL_SE = 0.02
_REFINED_BUDGET = (64, 512)
_SEARCH_NEIGHBORS = 16
_USUAL_DEEPEST_FADE = 1e-7
_SEARCH_SEED_OFFSET = 2**64


@dataclass(frozen=True)
class BER:
    """The analytical bit error rates that the function `ber` returns. Each field has the shape of its ``ebno_db``.

    The BER of a stream that carries no bits is NaN.

    Attributes:
        overall, common, private: The BER of all bits, of the common stream's bits and of the private streams' bits.
        overall_se, common_se, private_se: Their standard errors, which come from averaging over random draws.
        per_user: The BER of each user, with a further last axis of length J.
        no: The noise variance.
        private_share: The private power fraction of the joint blocks. It is NaN without such blocks.
        per_user_se: The standard errors of ``per_user``.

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
    per_user_se: np.ndarray = field(default_factory=lambda: np.array(math.nan))


def ber(
    codebook: CodebookLike,
    ebno_db: ArrayLike,
    alpha: float = 0.5,
    cfo: ArrayLike = 0.0,
    power: str | float = "mmf",
    *,
    refined: bool = False,
    mapping: str = "interleaved",
    receiver: str = "sic",
    fft_size: int = 128,
    channel: str = "exponential",
    num_taps: int = 8,
    decay: float = 1.0,
    tap_powers: ArrayLike | None = None,
    tap_delays: ArrayLike | None = None,
    tap_powers_db: ArrayLike | None = None,
    num_neighbors: int = 64,
    rel_se: float = 0.02,
    seed: int = 0,
) -> BER:
    """Predict the bit error rate (BER) of the rate-splitting SCMA downlink under a carrier frequency offset (CFO).

    By default it is the reference paper's union bound, ``E[Σ d_H·PEP] / bits``. The sum is over the competing symbols,
    with their Hamming distances d_H and pairwise error probabilities (PEP), and the mean is over the fading and the
    sent symbols. The bound is not clipped, so it passes 0.5 at a low SNR. ``refined=True`` gives this package's closer
    prediction. The mean is taken by importance sampling, and all points with one seed share their draws.

    Args:
        codebook: A `Codebook`, a built-in name, a path or an array. The users that share resources may have up to 2²⁴
            superimposed codewords.
        ebno_db: Eb/N0 in dB, a number or an array. The noise variance is ``no = 1/(bits_per_re·Eb/N0)``.
        alpha: The splitting factor, from 0 to 1.
        cfo: The CFO in subcarrier spacings, or a list with one for each user.
        power: ``"mmf"`` for the max-min fair allocation, ``"optimal"`` for the lowest predicted BER, or the private
            power fraction.
        refined: Use the refined analysis instead of the union bound.
        mapping: ``"interleaved"`` or ``"localized"``.
        receiver: ``"sic"`` for successive interference cancellation with hard decisions, or ``"genie-sic"`` for correct
            ones.
        fft_size: The number of subcarriers. All carry data, except the fewer than K that are left over.
        channel: ``"exponential"``, ``"awgn"``, ``"taps"``, or ``"rayleigh"`` for an independent gain on each
            subcarrier.
        num_taps, decay: The exponential profile, in which tap l has a power proportional to ``exp(-decay·l)``.
        tap_powers: The powers of any other Rayleigh profile, on a linear scale. They are scaled to a sum of 1.
        tap_powers_db: Those powers in dB, in place of ``tap_powers``.
        tap_delays: The delays of that profile in samples. The default is 0, 1, 2, ...
        num_neighbors: The number of nearest superimposed codewords that compete with the sent one.
        rel_se: The standard error to reach for each stream, relative to its BER.
        seed: The seed of the random draws.

    Returns:
        A `BER`, whose fields have the shape of ``ebno_db``.

    Example:
        >>> result = ber("li2022", [30, 40], cfo=0.05)
        >>> result.overall.round(2).tolist()
        [0.07, 0.06]
    """
    codebook = Codebook.of(codebook)
    ebno_db = checks.numbers("ebno_db", ebno_db)
    checks.number("ebno_db", np.abs(ebno_db).max().item(), 0, 200)
    symbols = sum(symbols_per_block(alpha, codebook.num_users, codebook.num_resources))
    power = checks.choice("power", power, ("mmf", "optimal")) if isinstance(power, str) else check_share("power", power)
    if str(receiver).lower().replace("_", "-") not in RECEIVERS:
        raise ValueError(
            f"The analysis models only the receivers 'sic' and 'genie-sic'; got {receiver!r}. Simulate it instead."
        )
    check_codebook(codebook)
    check_sizes(codebook, fft_size, num_neighbors, refined)
    spec = DrawSpec(
        codebook,
        checks.count("fft_size", fft_size),
        checks.choice("mapping", mapping, MAPPINGS),
        _profile(channel, num_taps, decay, tap_delays, tap_powers, tap_powers_db),
        deepest_fade=_USUAL_DEEPEST_FADE,
        seed=checks.count("seed", seed, 0),
    )
    link = _Link(
        spec,
        alpha,
        user_cfos(cfo, codebook.num_users),
        refined_ber if refined else paper_ber,
        checks.choice("receiver", receiver, RECEIVERS) == "genie-sic",
        checks.count("num_neighbors", num_neighbors),
    )
    rel_se = checks.number("rel_se", rel_se, 1e-4, 1)
    noise = noise_variance(ebno_db, symbols * codebook.bits_per_symbol / codebook.num_resources)
    points = [_point(link, float(no), power, rel_se) for no in np.ravel(noise)]
    fields = map(np.array, zip(*points, strict=True))
    return BER(*(values.reshape(ebno_db.shape + values.shape[1:])[()] for values in fields))


def _profile(
    channel: str,
    num_taps: int,
    decay: float,
    delays: ArrayLike | None,
    powers: ArrayLike | None,
    powers_db: ArrayLike | None,
) -> TapProfile:
    channel = checks.choice("channel", channel, ("exponential", "awgn", "rayleigh", "taps"))
    if channel in ("awgn", "rayleigh"):
        if any(given is not None for given in (delays, powers, powers_db)):
            raise ValueError(f"channel={channel!r} has no taps. Leave out tap_powers and tap_delays, or the channel.")
        return NO_FADING if channel == "awgn" else INDEPENDENT_RES
    if channel == "exponential" and powers is None and powers_db is None:
        powers = exponential_profile(num_taps, decay)
    return tap_profile(delays, powers, powers_db)


@dataclass(frozen=True)
class _Link:
    spec: DrawSpec
    alpha: float
    cfos: np.ndarray
    conditional: Callable
    genie: bool
    num_neighbors: int

    @cached_property
    def _modes(self) -> list[tuple[float, float | None]]:
        """Each mode that occurs: its fraction of the blocks, and its private power fraction, or None for the joint
        mode.
        """
        return [mode for mode in zip(mode_fractions(self.alpha), (None, 1.0, 0.0), strict=True) if mode[0]]

    @property
    def blocks_a_batch(self) -> int:
        """The number of conditional BERs that one batch computes."""
        return len(self._modes) * len(np.unique(self.cfos))

    def errors(self, no: float, share: float, batch: int, wants_private: bool = True) -> np.ndarray:
        """Return independent estimates [rows, 2, J] of each user's common and private errors, in symbols per block."""
        codebook = self.spec.codebook
        draws = draw(self.spec, batch)
        errors = np.zeros((*draws.weight.shape, 2, codebook.num_users))
        for fraction, mode_share in self._modes:
            amplitudes = stream_amplitudes(share if mode_share is None else mode_share, codebook.load_factor)
            for cfo in np.unique(self.cfos) if wants_private or amplitudes[0] else ():
                block = Block(*amplitudes, no, cfo, self.genie, self.num_neighbors, wants_private)
                for stream, rates in enumerate(self.conditional(self.spec, batch, draws, block)):
                    if np.ndim(rates):
                        own = np.broadcast_to(self.cfos == cfo, codebook.num_users)[: rates.shape[-1]]
                        errors[..., stream, : len(own)] += fraction * rates * own
        return np.mean(errors * draws.weight[..., None, None], axis=1)

    def rates(self, errors: np.ndarray) -> np.ndarray:
        """Return the overall, the common, the private and each user's BER, for each row of the result of `errors`."""
        users = np.arange(self.spec.codebook.num_users)
        sends = np.stack([users < self.spec.codebook.num_resources, users >= 0])
        bits = sum(fraction * sends * [[share != 1], [share != 0]] for fraction, share in self._modes)
        with np.errstate(invalid="ignore"):
            streams = errors.sum(axis=2) / np.sum(bits, axis=1)
            each_user = errors.sum(axis=1) / np.sum(bits, axis=0)
        return np.column_stack([errors.sum(axis=(1, 2)) / np.sum(bits), streams, each_user])


def _estimate(link: _Link, whole: list[np.ndarray], common_only: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the BERs and their relative standard errors, from batches with both streams and with one."""
    stands_for = np.array([[1], [1 + len(common_only) / len(whole)]])
    strata = [link.rates(np.concatenate(batches) * stands_for) for batches in (whole, common_only) if batches]
    count = sum(map(len, strata))
    mean = np.concatenate(strata).mean(axis=0)
    # Relative to the mean, the squares of very small BERs do not underflow.
    variance = sum(len(rows) * np.var(rows / np.maximum(mean, 1e-300), axis=0, ddof=1) for rows in strata)
    return mean, np.sqrt(variance) / count


def _most_batches(link: _Link, rel_se: float) -> tuple[int, int]:
    """Return the most batches with both streams, and the most in all.

    The refined analysis has a budget, which grows with the precision that is asked for.
    """
    if link.conditional is not refined_ber:
        return _MAX_BATCHES, _MAX_BATCHES
    scale = max(1, (_USUAL_REL_SE / rel_se) ** 2) / link.blocks_a_batch
    whole, in_all = (min(math.ceil(scale * usual), _MAX_BATCHES) for usual in _REFINED_BUDGET)
    return whole, in_all


def _point(link: _Link, no: float, power: str | float, rel_se: float) -> tuple:
    """Return the fields of `BER` at one noise variance."""
    if no < link.spec.deepest_fade:
        link = replace(link, spec=replace(link.spec, deepest_fade=no))
    share = _share(link, no, power)
    most_whole, most = _most_batches(link, rel_se)
    whole = [link.errors(no, share, batch) for batch in range(_MIN_BATCHES[link.conditional])]
    common_only: list[np.ndarray] = []
    while True:
        mean, relative = _estimate(link, whole, common_only)
        done = len(whole) + len(common_only)
        is_short = relative[:3] > rel_se
        # The refined private stream costs ten times the common one, so it stops when its own error is small enough.
        wants_private = is_short[2] or (link.conditional is paper_ber and is_short.any())
        if wants_private and len(whole) < most_whole:
            whole.append(link.errors(no, share, done))
        elif is_short[1] and done < most:
            common_only += [link.errors(no, share, batch, False) for batch in range(done, done + 1 + done // 16)]
        else:
            break
    if is_short.any():
        warnings.warn(
            f"At no = {no:.3g}, the analysis stopped with a standard error of {np.nanmax(relative[:3]):.1%}, above "
            f"the {rel_se:.1%} asked for.",
            stacklevel=2,
        )
    errors = relative * mean
    return *mean[:3], *errors[:3], mean[3:], no, share, errors[3:]


def _share(link: _Link, no: float, power: str | float) -> float:
    if not mode_fractions(link.alpha).joint:
        return math.nan
    if power == "mmf":
        return mmf_share(no, link.cfos, link.spec.fft_size, link.spec.codebook.load_factor)
    if power != "optimal":
        return float(power)
    other = replace(link, spec=replace(link.spec, seed=link.spec.seed + _SEARCH_SEED_OFFSET))

    def overall(link: _Link, share: float) -> float:
        return float(_estimate(link, [link.errors(no, share, batch) for batch in range(_SEARCH_BATCHES)], [])[0][0])

    def best(link: _Link) -> float:
        return search_power_fraction(lambda shares: np.array([overall(link, share) for share in shares]))

    share = best(other)
    if link.conditional is refined_ber or overall(other, share) <= LOOSE_BOUND:
        return share
    # The bound counts only single SIC errors. So it seems to fall at large fractions, where several occur at once.
    warn_user(
        f"Where the union bound is above {LOOSE_BOUND:g}, it is no guide to the best power allocation. There the "
        "refined analysis has chosen the private power fraction, and the BER is the bound at that fraction."
    )
    return best(replace(other, conditional=refined_ber, num_neighbors=_SEARCH_NEIGHBORS))
