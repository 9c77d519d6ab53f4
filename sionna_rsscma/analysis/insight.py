"""What the analysis says besides a BER: the error floor, the diversity order, and the causes of the errors."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._support import checks
from ..codebook import CodebookLike
from .bit_error_rate import ber
from .limits import RECEIVERS

# The Eb/N0 at which the noise is gone from any link of practical interest, and the step over which a slope is taken.
_HIGHEST_DB = 100.0
_STEP_DB = 20.0
_LOWEST_DB = -20.0
_ONSET_TOLERANCE_DB = 0.1
_STREAMS = ("overall", "common", "private")


class ErrorFloor(NamedTuple):
    """The result of `error_floor`.

    Attributes:
        ber: The limit of the BER as Eb/N0 grows. It is 0 if the BER keeps falling.
        se: Its standard error.
        onset_db: The Eb/N0 in dB at which the BER is twice the floor. It is inf without a floor, and -inf if the BER is
            never that high.

    Example:
        >>> error_floor("li2022", alpha=1)
        ErrorFloor(ber=0.0, se=0.0, onset_db=inf)
    """

    ber: float
    se: float
    onset_db: float


class ErrorSplit(NamedTuple):
    """The result of `error_split`.

    Each field has the shape of its ``ebno_db``, and the first three add up to ``total``.

    Attributes:
        noise: The BER without the oscillators' impairments, and with correct cancellation of the common stream.
        ici: What the oscillators add to that, through inter-carrier interference (ICI) or an unknown phase.
        sic: What the errors of successive interference cancellation (SIC) add, by spreading to the private streams.
        total: The link's BER.
        se: The standard error of the total. A part that is smaller than this may be noise, and may be negative.

    Example:
        >>> float(error_split("li2022", 20, alpha=1).sic)
        0.0
    """

    noise: np.ndarray
    ici: np.ndarray
    sic: np.ndarray
    total: np.ndarray
    se: np.ndarray


def _curve(codebook: CodebookLike, stream: str, keys: dict[str, Any]) -> Callable[[float], tuple[float, float]]:
    """Return the function from Eb/N0 to one stream's BER and its standard error."""
    stream = checks.choice("stream", stream, _STREAMS)
    keys = {"refined": True} | keys

    @cache
    def at(ebno_db: float) -> tuple[float, float]:
        # A stream that is not asked for may be far too rare to reach its standard error.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "At no = ")
            result = ber(codebook, ebno_db, **keys)
        value, error = float(getattr(result, stream)), float(getattr(result, f"{stream}_se"))
        if math.isnan(value):
            raise ValueError(f"At this alpha, the {stream} stream carries no bits. Choose another stream.")
        if error > 0.25 * value:
            warnings.warn(f"At {ebno_db:g} dB, the BER has a standard error of {error / value:.0%}.", stacklevel=4)
        return value, error

    return at


def _slope(curve: Callable[[float], tuple[float, float]]) -> float:
    lower, higher = curve(_HIGHEST_DB - _STEP_DB)[0], curve(_HIGHEST_DB)[0]
    return max(0.0, round(10 * math.log10(lower / higher) / _STEP_DB, 1)) if higher > 0 else math.inf


def diversity_order(codebook: CodebookLike, *, stream: str = "overall", **keys: Any) -> float:
    """Return the diversity order d of a link: at a high SNR, its bit error rate (BER) falls as ``SNR^(-d)``.

    It is the slope of the predicted BER from Eb/N0 = 80 to 100 dB, to one decimal. So it includes the effect of the
    power allocation and of correlated subcarriers. It is 0 at an error floor, and inf where the BER falls
    exponentially.

    Args:
        codebook: A `Codebook`, a built-in name, a path or an array.
        stream: ``"overall"``, ``"common"`` or ``"private"``.
        keys: Any further arguments of `ber`. Here ``refined`` is True by default.

    Example:
        >>> diversity_order("huawei", alpha=0, channel="rayleigh", direction="uplink", num_rx_ant=2, rel_se=0.1)
        4.0
    """
    return _slope(_curve(codebook, stream, keys))


def error_floor(codebook: CodebookLike, *, stream: str = "overall", **keys: Any) -> ErrorFloor:
    """Return the error floor of a link, which is its bit error rate (BER) as Eb/N0 → ∞, and where that floor sets in.

    The floor is the predicted BER at 100 dB, if its `diversity_order` is 0. It sets in at the Eb/N0 at which the BER is
    twice as high.

    Args:
        codebook: A `Codebook`, a built-in name, a path or an array.
        stream: ``"overall"``, ``"common"`` or ``"private"``.
        keys: Any further arguments of `ber`. Here ``refined`` is True by default.

    Example:
        >>> floor = error_floor("li2022", alpha=1, cfo=0.1, channel="rayleigh")
        >>> f"{floor.ber:.1e} from {floor.onset_db:.0f} dB on"
        '1.6e-02 from 11 dB on'
    """
    curve = _curve(codebook, stream, keys)
    if _slope(curve):
        return ErrorFloor(0.0, 0.0, math.inf)
    floor, error = curve(_HIGHEST_DB)

    def excess(ebno_db: float) -> float:
        return math.log(curve(ebno_db)[0] / (2 * floor))

    if excess(_LOWEST_DB) <= 0:
        return ErrorFloor(floor, error, -math.inf)
    return ErrorFloor(floor, error, scipy.optimize.brentq(excess, _LOWEST_DB, _HIGHEST_DB, xtol=_ONSET_TOLERANCE_DB))


def error_split(codebook: CodebookLike, ebno_db: ArrayLike, *, stream: str = "overall", **keys: Any) -> ErrorSplit:
    """Split a link's bit error rate (BER) into the parts from noise, from interference, and from error propagation.

    The causes act together, so the split takes them away in turn, at the link's own power allocation. First the
    cancellation of the common stream is made correct, and then the oscillators are made ideal. What remains counts as
    noise. It includes any ``csi_error``, and the private streams' interference on the common one.

    Args:
        codebook: A `Codebook`, a built-in name, a path or an array.
        ebno_db: Eb/N0 in dB, a number or an array.
        stream: ``"overall"``, ``"common"`` or ``"private"``.
        keys: Any further arguments of `ber`. Here ``refined`` is True by default.

    Example:
        >>> split = error_split("li2022", 40, cfo=0.05, rel_se=0.05)
        >>> bool(split.ici > 10 * split.noise)
        True
    """
    stream = checks.choice("stream", stream, _STREAMS)
    keys = {"refined": True} | keys
    whole = ber(codebook, ebno_db, **keys)
    total = np.asarray(getattr(whole, stream))
    correct, ideal = total.copy(), total.copy()
    has_oscillators = np.any(keys.get("cfo", 0)) or keys.get("cfo_spread") or keys.get("phase_noise")
    for at in np.ndindex(total.shape):
        level, share = np.asarray(ebno_db)[at], np.asarray(whole.private_share)[at]
        own = keys if math.isnan(share) else keys | {"power": share}
        if not math.isnan(share) and checks.choice("receiver", keys.get("receiver", "sic"), RECEIVERS) == "sic":
            own = own | {"receiver": "genie-sic"}
            correct[at] = ideal[at] = getattr(ber(codebook, level, **own), stream)
        if has_oscillators:
            with warnings.catch_warnings():  # This part may be tiny, and then needs no precision.
                warnings.filterwarnings("ignore", "At no = ")
                ideal[at] = getattr(ber(codebook, level, **own | {"cfo": 0, "cfo_spread": 0, "phase_noise": 0}), stream)
    return ErrorSplit(ideal[()], correct - ideal, total - correct, total[()], getattr(whole, f"{stream}_se"))
