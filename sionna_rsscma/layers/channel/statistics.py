"""The statistics of a channel model: its delays, its power, and how fast it changes."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support.plugins import PluginError
from ...system.channel.ici import spacing_warning
from ..core.randomness import all_seeded, create_generator, seeded
from .fading import DirectFading, IndependentRayleigh, StaticTaps
from .paths import any_paths, draw_paths, is_known, nested_models

_LINKS = 256
_STEPS_OF_ALL_LINKS = 8192
_MOST_CALLS = 64
_MOST_DELAYS = 256
# Two samples this fraction of an FFT window apart give the slope of the fading.
_STEP = 1 / 8


class ChannelStatistics:
    """The statistics of a channel model on a grid, measured on some draws from it.

    The draws are the same every time, and leave the user's random number generators alone.

    Attributes:
        delays: The path delays in samples, [paths]. Random delays are rounded up to a quarter of a sample.
        powers: The path powers, [paths], with a sum of 1.
        power: The channel's mean power.
        doppler: The power of the inter-carrier interference from fading within an FFT window, relative to the signal.
        takes_any_steps: Whether the model can be sampled at any instants. A data set cannot.
        ends: The model's num_rx, num_rx_ant, num_tx and num_tx_ant, if they are known.
        is_memoryless: Whether each resource element has an independent fade.
    """

    def __init__(self, model: ChannelModel, grid: ResourceGrid) -> None:
        self._model = model
        self._grid = grid
        self.power = 1.0
        self._power_se = 0.0
        self.doppler = 0.0
        self.takes_any_steps = True
        self.ends: tuple[int, ...] | None = None
        self.is_memoryless = is_memoryless(model)
        if isinstance(model, DirectFading):
            self.ends = (model.num_rx, model.num_rx_ant, model.num_tx, 1)
        if isinstance(model, StaticTaps):
            self.delays = model.delays_on(grid)
            self.powers = model.tap_powers
        elif self.is_memoryless:
            self.delays = np.zeros(1)
            self.powers = np.ones(1)
        else:
            self._measure()

    def _measure(self) -> None:
        grid = self._grid
        gains, delays = self._draw(None, grid.subcarrier_spacing / _STEP)
        self.ends = gains.shape[1:5]
        self.takes_any_steps = gains.shape[-1] <= 2
        energy = np.abs(gains[..., 0]) ** 2
        by_frame = energy.sum(axis=-1).reshape(len(energy), -1).mean(axis=1)
        self.power = float(by_frame.mean())
        self._power_se = float(by_frame.std() / math.sqrt(len(by_frame)))
        if not self.power > 0:
            raise ValueError(f"channel_model has a mean power of {self.power:g}, so that nothing would be received.")
        if gains.shape[-1] > 1:
            step = _STEP
            if not self.takes_any_steps:  # A data set has a step for each OFDM symbol, or else for each sample.
                is_by_symbol = gains.shape[-1] < grid.num_time_samples
                step = (grid.fft_size + grid.cyclic_prefix_length if is_by_symbol else 1) / grid.fft_size
            # A straight line of slope s has the variance s²/12 over the window.
            self.doppler = float(np.mean(np.abs(np.diff(gains)) ** 2) / energy.mean() / step**2 / 12)
        lags = np.broadcast_to(delays if delays.ndim == 6 else delays[:, :, None, :, None], energy.shape)
        self.delays, self.powers = _pooled(lags[energy > 0] * grid.bandwidth, energy[energy > 0])

    @classmethod
    def of(cls, model: ChannelModel, grid: ResourceGrid) -> "ChannelStatistics | None":
        """Measure the model. Return None if it cannot be drawn from yet, as before its topology is set."""
        create_generator()
        try:
            with tf.init_scope():
                return cls(model, grid)
        except Exception as error:
            if isinstance(error, PluginError) or not _has_topology(model):
                raise
            return None

    def _draw(self, num_steps: int | None, rate: float) -> tuple[np.ndarray, np.ndarray]:
        with tf.init_scope(), (seeded if is_known(self._model) else all_seeded)(tf.constant([0, 0])):
            paths = any_paths(self._model, 2, num_steps or 2, rate)
            frames = paths[0].shape[0]
            links = math.prod(paths[0].shape[1:5])
            wanted = max(2, min(_LINKS, _STEPS_OF_ALL_LINKS // (num_steps or 2)) // links)
            is_data_set = hasattr(self._model, "batch_size")
            if is_data_set or frames == 1:
                wanted = min(wanted, _MOST_CALLS)
            # A data set or a topology is slow to draw from, but a data set's batch may be a single fade.
            needs_more = frames < wanted if is_data_set else not _has_topology(self._model)
            if needs_more:
                paths = draw_paths(self._model, wanted, None if is_data_set else num_steps, rate)
            return np.asarray(paths[0], complex), np.asarray(paths[1], float)

    @property
    def last_delay(self) -> float:
        """The delay of the last path in samples, minus what rounding to single precision may have added."""
        return float(self.delays.max()) * (1 - 1e-6)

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
        gains = self._draw(num_symbols if self.takes_any_steps else None, 1 / self._grid.ofdm_symbol_duration)[0]
        instants = np.arange(num_symbols) * (gains.shape[-1] // num_symbols)
        gains = gains[..., instants].reshape(-1, num_symbols)
        return gains.T @ gains.conj() / np.sum(np.abs(gains) ** 2) * num_symbols

    def warnings(self, is_normalised: bool) -> Iterator[str]:
        """Yield a warning for each likely mistake in the model."""
        if not is_normalised and not 0.5 - 4 * self._power_se <= self.power <= 2 + 4 * self._power_se:
            yield power_warning(f"{10 * math.log10(self.power):+.0f} dB")
        is_in_seconds = not isinstance(self._model, StaticTaps) and (self.doppler or self.delays.any())
        if is_in_seconds and (warning := spacing_warning(self._grid.subcarrier_spacing)):
            yield warning


def power_warning(level: str) -> str:
    """Return the warning for a channel whose mean power is far from 1."""
    return (
        f"The channel's mean power is {level}, but Eb/N0 assumes 0 dB, so the SNR is off by that much. Set "
        "normalize_channel, or turn off the model's path loss and shadow fading."
    )


def is_memoryless(model: ChannelModel) -> bool:
    """Return whether the model gives each resource element an independent fade."""
    return any(isinstance(one, IndependentRayleigh) for one in nested_models(model))


def _has_topology(model: ChannelModel) -> bool:
    return any(hasattr(one, "set_topology") for one in nested_models(model))


def _pooled(delays: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(np.unique(delays)) > _MOST_DELAYS:
        delays = np.ceil(4 * delays) / 4
    distinct, index = np.unique(delays, return_inverse=True)
    return distinct, np.bincount(index, energy) / energy.sum()
