"""The function `ber`, which averages the conditional BERs of one of the two analyses."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from ..system.codebook import CodebookLike
from ..system.frame.modes import symbols_per_block
from ..system.power import check_share, noise_variance
from .arguments import checked_link
from .estimator import Estimator
from .limits import check_num_neighbors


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
    power: str | float | None = None,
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
    delay_spread: float = 100e-9,
    subcarrier_spacing: float = 15e3,
    direction: str = "downlink",
    num_rx_ant: int = 1,
    user_gains_db: ArrayLike | None = None,
    user_powers_db: ArrayLike | None = None,
    guard_carriers: ArrayLike = (0, 0),
    dc_null: bool = False,
    pilot_symbols: ArrayLike = (),
    num_ofdm_symbols: int | None = None,
    cyclic_prefix: int = 32,
    cfo_spread: float = 0.0,
    phase_noise: float = 0.0,
    csi: str = "perfect",
    csi_error: float = 0.0,
    ici_aware: bool = False,
    num_neighbors: int = 64,
    rel_se: float = 0.02,
    seed: int = 0,
    clip: bool = True,
) -> BER:
    """Predict the bit error rate (BER) of rate-splitting SCMA under a carrier frequency offset (CFO).

    By default it is the reference paper's union bound, ``E[Σ d_H·PEP] / bits``. The sum is over the competing symbols,
    with their Hamming distances d_H and pairwise error probabilities (PEP), and the mean is over the fading and the
    sent symbols. Each stream's bound is clipped at 0.5, which it passes at a low SNR. ``refined=True`` gives this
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
        refined: Use the refined analysis instead of the union bound.
        mapping: ``"interleaved"`` or ``"localized"``.
        receiver: ``"sic"`` for successive interference cancellation with hard decisions, ``"genie-sic"`` for correct
            ones, or ``"joint"`` for joint detection of both streams.
        fft_size: The number of subcarriers, including the guard carriers.
        channel: ``"exponential"``, ``"awgn"``, ``"taps"``, ``"rayleigh"`` for an independent gain on each subcarrier,
            or ``"tdl-a"`` to ``"tdl-e"`` for a model of 3GPP TR 38.901 at rest.
        num_taps, decay: The exponential profile, in which tap l has a power proportional to ``exp(-decay·l)``.
        tap_powers: The powers of any other Rayleigh profile, on a linear scale. They are scaled to a sum of 1.
        tap_powers_db: Those powers in dB, in place of ``tap_powers``.
        tap_delays: The delays of that profile in samples. The default is 0, 1, 2, ...
        delay_spread, subcarrier_spacing: A TDL model's RMS delay spread in seconds, and the grid's spacing in Hz.
        direction: ``"downlink"``, or ``"uplink"``, where each user has its own fading and oscillator.
        num_rx_ant: The number of receive antennas.
        user_gains_db: Each user's path gain in dB. Eb/N0 is that of a user at 0 dB.
        user_powers_db: The power of each user's codewords in dB. Their mean energy stays 1.
        guard_carriers, dc_null: The empty subcarriers at the two edges of the band, and in its middle.
        pilot_symbols, num_ofdm_symbols, cyclic_prefix: These say when the data is sent, and so how far a phase has
            drifted. The default number of OFDM symbols is the smallest that has the pilots and some data.
        cfo_spread: Each frame's CFO is uniform in [cfo - cfo_spread, cfo + cfo_spread].
        phase_noise: The standard deviation of the steps of each oscillator's Wiener phase, in rad/sample.
        csi: ``"perfect"``, or ``"channel-only"`` for a receiver that knows nothing of the oscillators.
        csi_error: The variance of a Gaussian error on each entry of the receiver's channel.
        ici_aware: Let the receiver count the inter-carrier interference as noise.
        num_neighbors: The number of nearest superimposed codewords that compete with the sent one. The reference
            paper measures their distance before fading. The refined analysis measures it after fading, for each draw.
            So does the union bound in an uplink, for the joint receiver, and above the paper's 4⁶ codewords. Above
            that size it also takes four times as many, except where SIC can err, and an eighth as many for each user
            of an orthogonal codebook.
        rel_se: The standard error to reach for each stream, relative to its BER.
        seed: The seed of the random draws.
        clip: Limit the common and the private BER to 0.5, before they are combined. False gives the reference paper's
            raw sum. The refined BER with ``csi="channel-only"`` is never clipped, since a wrong phase can turn more
            than half of the bits over.

    Returns:
        A `BER`, whose fields have the shape of ``ebno_db``.

    Example:
        >>> result = ber("li2022", [30, 40], cfo=0.05)
        >>> result.overall.round(2).tolist()
        [0.07, 0.06]
    """
    link = checked_link(locals())
    levels = checks.numbers("ebno_db", ebno_db)
    checks.number("ebno_db", np.abs(levels).max().item(), 0, 200)
    if power is None:
        power = link.codebook.private_share or "mmf"
    power = checks.choice("power", power, ("mmf", "optimal")) if isinstance(power, str) else check_share("power", power)
    check_num_neighbors(num_neighbors, refined)
    estimator = Estimator(
        link, bool(refined), checks.count("num_neighbors", num_neighbors), checks.count("seed", seed, 0)
    )
    rel_se = checks.number("rel_se", rel_se, 1e-4, 1)
    clip = checks.flag("clip", clip)

    book = link.codebook
    bits = sum(symbols_per_block(alpha, book.num_users, book.num_resources)) * book.bits_per_symbol
    noise = noise_variance(levels, bits / book.num_resources)
    points = [_point(estimator, float(no), power, rel_se, clip) for no in np.ravel(noise)]
    fields = map(np.array, zip(*points, strict=True))
    return BER(*(values.reshape(levels.shape + values.shape[1:])[()] for values in fields))


def _point(estimator: Estimator, no: float, power: str | float, rel_se: float, clip: bool) -> tuple:
    """Return the fields of `BER` at one noise variance."""
    share = estimator.share(no, power)
    mean, relative = estimator(no, share, rel_se, clip)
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
    return *mean[:3], *errors[:3], mean[3:], no, share, errors[3:]
