"""The statistics of a channel model: its delays, its power, and how fast it changes."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support.plugins import PluginError
from ...system.channel.ici import spacing_warning
from ...system.channel.path_loss import has_path_loss, user_spread_db
from ..core.randomness import all_seeded, create_generator, seeded
from .copies import IndependentReceivers, IndependentTransmitters
from .data_sets import Preview
from .fading import DirectFading, IndependentRayleigh, StaticTaps
from .file import ChannelFile
from .paths import any_paths, draw_paths, fixed_batch_size, is_known, nested_models
from .plugin import PluginChannel

T = TypeVar("T", float, np.ndarray, tf.Tensor)
_LINKS = 256
_STEPS_OF_ALL_LINKS = 8192
_MOST_CALLS = 64
_MOST_DELAYS = 256
_GAINS_AT_ONCE = 2**17
# Two samples this fraction of an FFT window apart give the slope of the fading.
_STEP = 1 / 8
# A closer look at the mean power takes rounds of this many links, until it has this relative standard error.
_LINKS_A_ROUND = 1024
_POWER_ERROR = 0.003
_LEAST_ROUNDS, _MOST_ROUNDS = 8, 64
# These wrappers pass on their model's draws unchanged.
_TRANSPARENT = (IndependentReceivers, IndependentTransmitters, PluginChannel)


class ChannelStatistics:
    """The statistics of a channel model on a grid, from all entries of its data set or else from some draws.

    The draws are the same every time. They leave the user's random number generators and data sets alone.

    Attributes:
        delays: The path delays in samples, [paths]. Random delays are rounded up to a quarter of a sample.
        powers: The path powers, [paths], with a sum of 1. With path loss, each link counts the same.
        power: The mean power of the draws.
        power_range: The power of the weakest and of the strongest link among them.
        user_spread_db: The difference between the users' mean powers, or 0 if fading can explain it.
        doppler: The power of the inter-carrier interference from fading within an FFT window, relative to the signal.
        most_doppler: The same for the link that changes fastest.
        takes_any_steps: Whether the model can be sampled at any instants. A data set cannot.
        ends: The model's num_rx, num_rx_ant, num_tx and num_tx_ant, if they are known.
        is_memoryless: Whether each resource element has an independent fade.
        unseen_share: With random delays, about the fraction of later links that are unlike all that were seen.
        is_complete: Whether later draws are known to have the same statistics.
    """

    def __init__(self, model: ChannelModel, grid: ResourceGrid) -> None:
        self._model = model
        self._grid = grid
        self._preview = Preview(model)
        self._whole = self._whole_data_set()
        self.power = 1.0
        self._power_se = 0.0
        self.power_range = (0.0, math.inf)
        self.user_spread_db = 0.0
        self.doppler = self.most_doppler = 0.0
        self.takes_any_steps = True
        self.ends: tuple[int, ...] | None = None
        self.is_memoryless = is_memoryless(model)
        self.unseen_share = 0.0
        self.is_complete = self._whole is not None or is_known(model) or self.is_memoryless
        if isinstance(model, DirectFading):
            self.ends = (model.num_rx, model.num_rx_ant, model.num_tx, model.num_tx_ant)
        if isinstance(model, StaticTaps):
            self.delays = model.delays_on(grid)
            self.powers = model.tap_powers
        elif self.is_memoryless:
            self.delays = np.zeros(1)
            self.powers = np.ones(1)
        else:
            self._measure()

    @classmethod
    def of(cls, model: ChannelModel, grid: ResourceGrid) -> "ChannelStatistics | None":
        """Measure the model. Return None if it cannot be drawn from yet, as before its topology is set."""
        create_generator()
        try:
            with tf.init_scope():
                return cls(model, grid)
        except Exception as error:
            if isinstance(error, PluginError) or not has_topology(model):
                raise
            return None

    def _whole_data_set(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return all gains and delays that the model can give, if it draws from a list that could be read in full."""
        source = next(one for one in nested_models(self._model) if not isinstance(one, _TRANSPARENT))
        if isinstance(source, ChannelFile):
            return source.all_paths()
        for data_set, sample in self._preview.samples.items():
            if data_set is source and sample.is_whole:
                return sample.gains, sample.delays
        return None

    def _measure(self) -> None:
        grid = self._grid
        gains, delays = self._draw(None, grid.subcarrier_spacing / _STEP)
        self.ends = gains.shape[1:5]
        drawn_power = _link_power(_energy(gains))
        gains, delays = self._whole or (gains, delays)
        # A model is asked for two steps. A data set has a fixed number, unless it has one for the whole frame.
        is_data_set = self._whole is not None or bool(self._preview.samples)
        self.takes_any_steps = gains.shape[-1] <= (1 if is_data_set else 2)
        parts = _in_parts(gains)
        link_power = np.concatenate([_link_power(_energy(gains[part])) for part in parts])
        self._measure_power(link_power)
        # The users of a built-in model are copies of one link. Those of a file of one link meet only in the draws.
        if self._whole is not None or not is_known(self._model):
            of_users = link_power if link_power[0].size > 1 else drawn_power
            self.user_spread_db = user_spread_db(of_users.reshape(len(of_users), -1))

        # A few strong links would otherwise stand for all, although each link's errors count the same.
        weights = _reciprocal(link_power) if has_path_loss(link_power) else np.ones_like(link_power)
        if gains.shape[-1] > 1:
            change = np.concatenate(
                [_link_power(np.mean(np.abs(np.diff(gains[part])) ** 2, axis=-1, dtype=float)) for part in parts]
            )
            self._measure_doppler(change * weights, link_power * weights, gains.shape[-1])
        of_each_gain = np.broadcast_to(delays if delays.ndim == 6 else delays[:, :, None, :, None], gains.shape[:-1])
        profiles = []
        for part in parts:
            energy = _energy(gains[part]) * weights[part]
            profiles.append(_pooled(of_each_gain[part][energy > 0].astype(float) * grid.bandwidth, energy[energy > 0]))
        lags, energies, were_rounded = zip(*profiles, strict=True)
        self.delays, energy, is_rounded = _pooled(np.concatenate(lags), np.concatenate(energies))
        self.powers = energy / energy.sum()
        are_random = is_rounded or any(were_rounded)
        if are_random and not self.is_complete:
            self.unseen_share = 1 / link_power.size

    def _measure_doppler(self, change: np.ndarray, power: np.ndarray, num_steps: int) -> None:
        """Set the Doppler levels from each link's power, and from the power of its change in one time step."""
        grid, step = self._grid, _STEP
        if not self.takes_any_steps:  # A data set has a step for each OFDM symbol, or else for each sample.
            is_by_symbol = num_steps < grid.num_time_samples
            step = (grid.fft_size + grid.cyclic_prefix_length if is_by_symbol else 1) / grid.fft_size
        self.doppler = float(doppler_level(change.mean() / power.mean(), step))
        # A link in a deep fade changes quickly relative to its own power, so it counts with the mean power.
        self.most_doppler = float(doppler_level(np.max(change / np.maximum(power, power.mean())), step))

    def _measure_power(self, link_power: np.ndarray) -> None:
        by_frame = link_power.reshape(len(link_power), -1).mean(axis=1)
        self.power = float(by_frame.mean())
        self._power_se = float(by_frame.std() / math.sqrt(len(by_frame)))
        if not 0 < self.power < math.inf:
            raise ValueError(f"channel_model has a mean power of {self.power:g}. It must be finite and above 0.")
        # A few links cannot show how deep the model's fades are.
        margin = 1 if link_power.size >= _LINKS / 4 else 10
        self.power_range = (float(link_power.min()) / margin, float(link_power.max()) * margin)

    def _draw(
        self, num_steps: int | None, rate: float, num_links: int = _LINKS, seed: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        seeding = seeded if is_known(self._model) else all_seeded
        with tf.init_scope(), self._preview.active(), seeding(tf.constant([seed, 0])):
            paths = any_paths(self._model, 2, num_steps or 2, rate)
            frames = paths[0].shape[0]
            links = math.prod(paths[0].shape[1:5])
            wanted = max(2, min(num_links, _STEPS_OF_ALL_LINKS // (num_steps or 2)) // links)
            is_data_set = fixed_batch_size(self._model) is not None or bool(self._preview.samples)
            if frames == 1 or (is_data_set and not self._preview.samples):
                wanted = min(wanted, _MOST_CALLS)
            # A topology is slow to draw from, but a data set's batch may be a single fade.
            needs_more = frames < wanted if is_data_set else not has_topology(self._model)
            if needs_more:
                has_fixed_steps = is_data_set or paths[0].shape[-1] > 2
                paths = draw_paths(self._model, wanted, None if has_fixed_steps and not num_steps else num_steps, rate)
            return np.asarray(paths[0], complex), np.asarray(paths[1], float)

    @property
    def is_far_from_unit_power(self) -> bool:
        """Whether the mean power is more than 3 dB away from 1, which Eb/N0 assumes."""
        return not 0.5 - 4 * self._power_se <= self.power <= 2 + 4 * self._power_se and not 0.5 <= self.mean_power <= 2

    @cached_property
    def mean_power(self) -> float:
        """The model's mean power. It is exactly 1 if the draws agree with 1, so that their noise reaches no result."""
        if self._whole is None and _agrees_with_one(self.power, self._power_se):
            return 1.0
        # A topology is slow to draw from, and many of its links give its power well enough for a power allocation.
        if has_topology(self._model) and not 0.1 < self.power < 10:
            return self.power
        return self._closer_power(_LEAST_ROUNDS)

    @cached_property
    def exact_power(self) -> float:
        """The mean power from a whole data set, or else from enough draws to scale the channel by it."""
        return self._closer_power(_LEAST_ROUNDS if has_topology(self._model) else _MOST_ROUNDS)

    def _closer_power(self, most_rounds: int) -> float:
        if self._whole is not None or isinstance(self._model, DirectFading):
            return self.power
        means: list[float] = []
        for seed in range(1, 1 + most_rounds):
            gains, _ = self._draw(None, 1 / self._grid.ofdm_symbol_duration, _LINKS_A_ROUND, seed)
            means.append(float(np.mean(np.sum(np.abs(gains[..., 0]) ** 2, axis=-1))))
            power, error = float(np.mean(means)), float(np.std(means) / math.sqrt(max(1, len(means) - 1)))
            if len(means) >= _LEAST_ROUNDS and error <= _POWER_ERROR * power:
                break
        return 1.0 if _agrees_with_one(power, error) else power

    @property
    def last_delay(self) -> float:
        """The delay of the last path in samples, minus what rounding to single precision may have added."""
        return float(self.delays.max()) * (1 - 1e-6)

    @cached_property
    def cautious_profile(self) -> tuple[np.ndarray, np.ndarray]:
        """The delays and the powers for an estimator that must follow every later draw too.

        Among n links with random delays, about one in n is unlike all that were seen. So the share 1/n of the power
        is spread over the cyclic prefix. Without it, an LMMSE estimator would filter out such a link's late paths.
        """
        if not self.unseen_share:
            return self.delays, self.powers
        anywhere = np.arange(0, max(self._grid.cyclic_prefix_length, self.last_delay) + 0.5, 0.5)
        floor = np.full(len(anywhere), self.unseen_share / len(anywhere))
        return np.concatenate([self.delays, anywhere]), np.concatenate([self.powers * (1 - floor.sum()), floor])

    def profile_for(self, interpolation: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the delays and the powers on which an estimator with this interpolation is built."""
        return self.cautious_profile if interpolation == "lmmse" else (self.delays, self.powers)

    @property
    def has_slope(self) -> bool:
        """Whether the change of the fading within an OFDM symbol can be sampled.

        At a Doppler level of 1 or more, the model draws each step anew, and means it to hold for a whole symbol.
        """
        return self.takes_any_steps and self.doppler < 1

    @cached_property
    def time_covariance(self) -> np.ndarray:
        """``E[g_s·g_t*]`` for the OFDM symbols s and t, scaled to a mean of 1 on the diagonal."""
        num_symbols = self._grid.num_ofdm_symbols
        if not self.doppler:
            return np.ones((num_symbols, num_symbols))
        num_steps = num_symbols if self.takes_any_steps else None
        gains, _ = self._whole or self._draw(num_steps, 1 / self._grid.ofdm_symbol_duration)
        link_power = _link_power(_energy(gains))
        gains = gains[..., np.arange(num_symbols) * (gains.shape[-1] // num_symbols)].astype(complex)
        if has_path_loss(link_power):
            gains *= np.sqrt(_reciprocal(link_power))[..., None]
        gains = gains.reshape(-1, num_symbols)
        return gains.T @ gains.conj() / np.sum(np.abs(gains) ** 2) * num_symbols

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each likely mistake in the model."""
        has_taps = isinstance(self._model, StaticTaps) or (
            isinstance(self._model, ChannelFile) and self._model.summary.is_in_samples
        )
        is_in_seconds = not has_taps and (self.doppler or self.delays.any())
        if is_in_seconds and (warning := spacing_warning(self._grid.subcarrier_spacing)):
            yield warning


def doppler_level(relative_change: T, step: float) -> T:
    """Return the power of the Doppler ICI, given ``E|Δg|²/E|g|²`` for two samples ``step`` FFT windows apart."""
    # A straight line of slope s has the variance s²/12 over the window.
    return relative_change / step**2 / 12


def is_memoryless(model: ChannelModel) -> bool:
    """Return whether the model gives each resource element an independent fade."""
    return any(isinstance(one, IndependentRayleigh) for one in nested_models(model))


def has_topology(model: ChannelModel) -> bool:
    """Return whether the model is a system-level one, whose users are placed by ``set_topology``."""
    return any(hasattr(one, "set_topology") for one in nested_models(model))


def _agrees_with_one(power: float, standard_error: float) -> bool:
    return 0.5 <= power <= 2 and abs(power - 1) <= max(4 * standard_error, 1e-3)


def _in_parts(gains: np.ndarray) -> list[slice]:
    """Cut the draws into parts, so that measuring a large file needs little more memory than the file itself."""
    length = max(1, _GAINS_AT_ONCE // gains[0].size)
    return [slice(start, start + length) for start in range(0, len(gains), length)]


def _energy(gains: np.ndarray) -> np.ndarray:
    """Return the energy of each path at the first time step, in double precision."""
    return np.abs(gains[..., 0]).astype(float, copy=False) ** 2


def _link_power(energy: np.ndarray) -> np.ndarray:
    """Return the power of each frame and link, from that of each path, with the other axes kept at length 1."""
    return energy.sum(axis=5, keepdims=True).mean(axis=(2, 4), keepdims=True)


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _pooled(delays: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the distinct delays, the energy at each, and whether they were so many that they had to be rounded."""
    # A few of the delays are enough to show that there are too many, which saves sorting them all.
    if len(np.unique(delays[: 4 * _MOST_DELAYS])) <= _MOST_DELAYS:
        distinct, index = np.unique(delays, return_inverse=True)
        if len(distinct) <= _MOST_DELAYS:
            return distinct, np.bincount(index, energy), False
    quarters = np.ceil(4 * delays * (1 - 1e-6))
    if np.ptp(quarters) > 2**20:
        raise ValueError("The channel model's delays span a million samples. Check that they are in seconds.")
    powers = np.bincount((quarters - quarters.min()).astype(int), energy)
    return (np.flatnonzero(powers) + quarters.min()) / 4, powers[powers > 0], True
