"""What must be known of a channel model before it is drawn from, and how some of its draws give that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..._support import checks
from .taps import tap_profile

# A sample gives the RMS Doppler shift. The largest one is √2 times that in Jakes's spectrum, and more at mixed speeds.
_MAX_OVER_RMS = 1.7
_MOST_DELAYS = 256
_GAINS_AT_ONCE = 2**17
# No usual fading spreads a link's power more than flat Rayleigh fading does, which has this deviation in dB.
_RAYLEIGH_SPREAD_DB = 10 / math.log(10) * math.pi / math.sqrt(6)


@dataclass(frozen=True, kw_only=True)
class ChannelProfile:
    """What a layer must know about a channel model ``h(t, τ) = Σ_p a_p(t)·δ(τ - τ_p)`` before it draws from it.

    The profile sets the instants at which the model is sampled, the prior of the channel estimators, the max-min fair
    power allocation, and the factor of ``normalize_channel="common"``. Built-in models and files give their own. For
    any other model, a layer measures it on the model's first draws, unless you pass one as ``channel_profile=``.

    Each draw is compared with the profile. A draw outside it gets the right result or an error, which is NaN under XLA.

    Args:
        max_delay: The largest delay τ_p in seconds. The default is the last of ``delays``, or else 0.
        max_doppler: The largest Doppler shift in Hz, which is the speed times the carrier frequency over the speed of
            light. With 0, the channel is constant over a frame.
        mean_power: The mean of ``Σ_p |a_p|²`` over all links, on a linear scale. By default it is measured.
        power_spread_db: The standard deviation of a frame's power in dB. The default covers any fading. Raise it for a
            model with shadowing or path loss.
        delays, powers: The power delay profile, with the delays in seconds. By default, the power is spread evenly
            from 0 to ``max_delay``.
        block_fading: Whether the model means each time step to hold for one whole OFDM symbol, as when it draws each
            step anew. Such a channel has no Doppler inter-carrier interference.

    Example:
        >>> ChannelProfile(max_doppler=350.0, delays=[0, 1e-6], powers=[3, 1]).max_delay
        1e-06
    """

    max_delay: float = 0.0
    max_doppler: float = 0.0
    mean_power: float | None = None
    power_spread_db: float = 6.0
    delays: Sequence[float] = ()
    powers: Sequence[float] = ()
    block_fading: bool = False

    def __post_init__(self) -> None:
        if np.size(self.delays) != np.size(self.powers):
            raise ValueError("ChannelProfile needs one of powers for each of delays, or neither list.")
        taps = tap_profile(self.delays, self.powers) if np.size(self.delays) else None
        max_delay = checks.number("max_delay, in seconds,", self.max_delay, 0)
        if self.mean_power is not None:
            vars(self)["mean_power"] = checks.number("mean_power, on a linear scale,", self.mean_power, 1e-300)
        checked = {
            "max_delay": max(max_delay, *taps.delays) if taps else max_delay,
            "max_doppler": checks.number("max_doppler, in Hz,", self.max_doppler, 0),
            "power_spread_db": checks.number("power_spread_db", self.power_spread_db, 0),
            "delays": taps.delays if taps else (),
            "powers": taps.powers if taps else (),
            "block_fading": checks.flag("block_fading", self.block_fading),
        }
        vars(self).update(checked)

    @property
    def power(self) -> float:
        """The mean power, or 1 while that is not known."""
        return self.mean_power or 1.0

    @property
    def rms_doppler(self) -> float:
        """The root mean square of the Doppler shifts, in Hz."""
        return self.max_doppler / math.sqrt(2)

    @property
    def is_at_unit_power(self) -> bool:
        """Whether the mean power is the 1 that Eb/N0 assumes."""
        return is_unit_power(self.power, 0.0)

    def delay_profile(self, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the delays in samples of this bandwidth, and their powers, which have a sum of 1."""
        if self.delays:
            return np.array(self.delays) * bandwidth, np.array(self.powers)
        last = self.max_delay * bandwidth
        count = math.ceil(2 * last) + 1
        return np.linspace(0, last, count), np.full(count, 1 / count)

    def time_covariance(self, num_symbols: int, symbol_duration: float) -> np.ndarray:
        """Return ``E[g_s·g_t*]`` of the fading in the OFDM symbols s and t, with ones on the diagonal."""
        gaps = np.abs(np.arange(num_symbols)[:, None] - np.arange(num_symbols))
        if self.block_fading:
            return np.eye(num_symbols)
        return self._correlation(symbol_duration * gaps)

    def doppler_ici(self, subcarrier_spacing: float) -> float:
        """Return the fraction of the power that Doppler turns into inter-carrier interference, for Jakes's spectrum."""
        if self.block_fading:
            return 0.0
        lags = (np.arange(1024) + 0.5) / 1024
        return float(np.mean(2 * (1 - lags) * (1 - self._correlation(lags / subcarrier_spacing))))

    def _correlation(self, seconds: np.ndarray) -> np.ndarray:
        """Return the correlation over these times of fading with Jakes's spectrum and this RMS Doppler shift."""
        return scipy.special.j0(2 * np.pi * math.sqrt(2) * self.rms_doppler * seconds)


def check_profile(profile: object) -> ChannelProfile | None:
    """Return the argument ``channel_profile``, or raise `TypeError`."""
    if profile is not None and not isinstance(profile, ChannelProfile):
        raise TypeError(f"channel_profile must be a ChannelProfile or None; got {type(profile).__name__}.")
    return profile


class Usual(NamedTuple):
    """The range in dB of the mean of some level over many frames, and the standard deviation of one frame's level."""

    low: float
    high: float
    spread: float


@dataclass(frozen=True, kw_only=True)
class MeasuredProfile(ChannelProfile):
    """The profile of a built-in model, of a whole file, or of a sample of draws.

    Attributes:
        is_exact: Whether every later draw is known to fit it.
        power_error: The standard error of ``mean_power``.
        doppler_spread: The RMS Doppler shift in Hz.
        covariance: The result of `time_covariance`, where it was measured.
        ends: The num_rx, num_rx_ant, num_tx and num_tx_ant of a sample.
        usual: The levels of a sample's frames, by name.
    """

    is_exact: bool = False
    power_error: float = 0.0
    doppler_spread: float = 0.0
    covariance: np.ndarray | None = field(default=None, compare=False)
    ends: tuple[int, ...] = ()
    usual: Mapping[str, Usual] = field(default_factory=dict, compare=False)

    @property
    def rms_doppler(self) -> float:
        return self.doppler_spread

    @property
    def is_at_unit_power(self) -> bool:
        return is_unit_power(self.power, self.power_error)

    def time_covariance(self, num_symbols: int, symbol_duration: float) -> np.ndarray:
        return super().time_covariance(num_symbols, symbol_duration) if self.covariance is None else self.covariance


def is_unit_power(power: float, standard_error: float) -> bool:
    """Return whether a measured power agrees with 1: within 0.1 dB, or within 0.5 dB if chance explains the rest."""
    return abs(10 * math.log10(power)) <= np.clip(4 * 10 / math.log(10) * standard_error, 0.1, 0.5)


def power_mismatch(name: str, power: float) -> str:
    """Return the message for a channel whose mean power is not 1."""
    return (
        f"{name} has a mean power of {power:.3g}, but Eb/N0 assumes 1, so the SNR at the receiver differs by "
        f'{10 * math.log10(power):+.1f} dB. Set normalize_channel to "common" to scale all users and frames by one '
        "factor, or to false to count Eb/N0 at the transmitter. true scales each user in each frame separately, which "
        "also removes near-far differences and flat fading."
    )


def too_far_apart(turn: float, num_steps: int) -> str | None:
    """Return why a channel's time steps cannot be interpolated, if they cannot. ``turn`` is `rms_turn` of them."""
    if turn <= most_turn(num_steps):
        return None
    return (
        f"The channel's time steps are too far apart to give the fading within an OFDM symbol. Its paths turn by "
        f"{turn:.2f} rad from one step to the next, and {num_steps} steps allow {most_turn(num_steps):g} rad. Give it "
        "a time step for each sample of the frame. If each step is meant to hold for its whole OFDM symbol, give a "
        "layer or a plugin ChannelProfile(block_fading=True)."
    )


def most_turn(num_steps: int) -> float:
    """Return the `rms_turn` up to which interpolation gives the power of the Doppler interference to about 10%."""
    return 0.8 if num_steps > 2 else 0.5


def rms_turn(relative_change: float) -> float:
    """Return the RMS angle by which the paths turn in a time step, given ``E|Δa|²/E|a|²`` over that step."""
    return 2 * math.asin(min(1.0, math.sqrt(relative_change) / 2))


class Draws(NamedTuple):
    """Some frames of a channel, with the axes [frames, num_rx, num_rx_ant, num_tx, num_tx_ant, paths].

    The gains have a further axis of time steps, which are ``step`` seconds apart. The delays, in seconds, broadcast.
    """

    gains: np.ndarray
    delays: np.ndarray
    step: float

    @property
    def energy(self) -> np.ndarray:
        """The energy of each path."""
        return np.mean(np.abs(self.gains).astype(float) ** 2, axis=-1)

    @property
    def change(self) -> np.ndarray:
        """The energy of each path's change in one time step."""
        steps = np.abs(np.diff(self.gains)).astype(float) ** 2
        return steps.sum(axis=-1) / max(1, steps.shape[-1])


def in_parts(gains: np.ndarray, delays: np.ndarray, step: float) -> list[Draws]:
    """Cut many frames into parts, so that measuring them needs little more memory than they take themselves."""
    length = max(1, _GAINS_AT_ONCE // gains[0].size)
    delays = np.broadcast_to(delays, gains.shape[:-1])
    return [Draws(gains[first:][:length], delays[first:][:length], step) for first in range(0, len(gains), length)]


def mean_power(sample: Sequence[Draws]) -> tuple[float, float]:
    """Return the mean power of the links in these draws, and its standard error."""
    by_frame = np.concatenate([draws.energy.sum(axis=5).mean(axis=(1, 2, 3, 4)) for draws in sample])
    return float(by_frame.mean()), float(by_frame.std() / math.sqrt(len(by_frame)))


def measure(sample: Sequence[Draws], bandwidth: float, num_symbols: int, symbol_duration: float) -> MeasuredProfile:
    """Return the profile of these draws, for a grid with this bandwidth and these OFDM symbols."""
    link_powers = [draws.energy.sum(axis=5, keepdims=True).mean(axis=(2, 4), keepdims=True) for draws in sample]
    power, power_error = mean_power(sample)
    if not 0 < power < math.inf:
        raise ValueError(f"channel_model has a mean power of {power:g}. It must be finite and above 0.")
    # A few strong links would otherwise stand for all, although each link's errors count the same.
    is_lossy = _has_path_loss(np.concatenate(link_powers))

    profiles = []
    changes: dict[float, np.ndarray] = {}
    covariance = np.zeros((num_symbols, num_symbols), complex)
    for draws, own in zip(sample, link_powers, strict=True):
        weights = np.divide(1, own, out=np.zeros_like(own), where=own > 0) if is_lossy else np.ones_like(own)
        energy = draws.energy * weights
        lags = np.broadcast_to(draws.delays, energy.shape)[energy > 0].astype(float) * bandwidth
        profiles.append(_pooled(lags, energy[energy > 0]))
        changes[draws.step] = changes.get(draws.step, 0) + np.array([np.sum(draws.change * weights), energy.sum()])
        steps = np.round(np.arange(num_symbols) * symbol_duration / draws.step).astype(int)
        if num_symbols > 1 and steps[-1] < draws.gains.shape[-1] and draws.change.any():
            rows = (draws.gains[..., steps] * np.sqrt(weights)[..., None]).reshape(-1, num_symbols)
            covariance += rows.T @ rows.conj()

    lags, powers = _pooled(*map(np.concatenate, zip(*profiles, strict=True)))
    # Steps that are far apart alias a fast channel, and close ones lose a slow channel in the rounding.
    doppler = max(rms_turn(change / energy) / (2 * math.pi * step) for step, (change, energy) in changes.items())
    return MeasuredProfile(
        max_doppler=_MAX_OVER_RMS * doppler,
        doppler_spread=doppler,
        mean_power=power,
        power_error=power_error,
        delays=(lags / bandwidth).tolist(),
        powers=powers.tolist(),
        covariance=covariance / np.diag(covariance).real.mean() if covariance.any() else None,
    )


def _has_path_loss(powers: np.ndarray) -> bool:
    """Return whether these powers of links differ by more than fading explains. Links without energy do not count."""
    levels = 10 * np.log10(powers[powers > 0])
    # For flat Rayleigh fading, the variance of n levels has the relative variance 4.4/n.
    return levels.var() > _RAYLEIGH_SPREAD_DB**2 * (1 + 4 * math.sqrt(4.4 / levels.size))


def _pooled(lags: np.ndarray, energy: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct delays and the energy at each. Many delays are first rounded up to a quarter of a sample."""
    # A few of the delays are enough to show that there are too many, which saves sorting them all.
    if len(np.unique(lags[: 4 * _MOST_DELAYS])) > _MOST_DELAYS or len(np.unique(lags)) > _MOST_DELAYS:
        lags = np.ceil(4 * lags * (1 - 1e-6)) / 4
    distinct, index = np.unique(lags, return_inverse=True)
    return distinct, np.bincount(index, energy, len(distinct))
