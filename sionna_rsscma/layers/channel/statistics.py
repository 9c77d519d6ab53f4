"""What a channel model is like, measured on draws of its own: its length, its power, and how fast it changes."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support.plugins import PluginError
from ...system.channel.ici import spacing_warning
from ..core.randomness import all_seeded, create_generator, seeded
from .fading import DirectFading, IndependentRayleigh, StaticTaps
from .paths import any_paths, draw_paths, is_known

_LINKS, _STEPS_OF_ALL_LINKS, _MOST_CALLS = 256, 8192, 64
_MOST_DELAYS = 256
# Two samples this part of an FFT window apart give the slope of the fading.
_STEP = 1 / 8


class ChannelStatistics:
    """A model's statistics on a grid. The draws leave the user's generator alone, and are the same every time.

    Attributes:
        delays: [paths], in samples. Delays that are random are pooled on a quarter of a sample.
        powers: [paths], with a sum of 1.
        power: The channel's mean power.
        doppler: The part of the power that fading within an FFT window leaks into other subcarriers.
        takes_any_steps: Whether it can be sampled at any instants, which a data set cannot.
        ends: Its num_rx, num_rx_ant, num_tx and num_tx_ant.
        is_memoryless: Whether each RE has a gain of its own.
    """

    def __init__(self, model: Any, grid: ResourceGrid) -> None:
        self._model, self._grid = model, grid
        self.power, self._power_se, self.doppler, self.takes_any_steps = 1.0, 0.0, 0.0, True
        self.ends: tuple[int, ...] | None = None
        self.is_memoryless = isinstance(getattr(model, "channel_model", model), IndependentRayleigh)
        if isinstance(model, DirectFading):
            self.ends = (model.num_rx, model.num_rx_ant, model.num_tx, 1)
        if isinstance(model, StaticTaps):
            self.delays, self.powers = model.delays_on(grid), model.tap_powers
            return
        if self.is_memoryless:
            self.delays, self.powers = np.zeros(1), np.ones(1)
            return
        gains, delays = self._draw(None, grid.subcarrier_spacing / _STEP)
        self.ends, self.takes_any_steps = gains.shape[1:5], gains.shape[-1] <= 2
        energy = np.abs(gains[..., 0]) ** 2
        by_frame = energy.sum(axis=-1).reshape(len(energy), -1).mean(axis=1)
        self.power, self._power_se = float(by_frame.mean()), float(by_frame.std() / math.sqrt(len(by_frame)))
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
    def of(cls, model: Any, grid: ResourceGrid) -> "ChannelStatistics | None":
        """The survey, unless the model cannot be drawn from yet, as before its topology is set."""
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
            frames, links = paths[0].shape[0], math.prod(paths[0].shape[1:5])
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
        """That of the last path, in samples, less what single precision may have added."""
        return float(self.delays.max()) * (1 - 1e-6)

    @cached_property
    def time_covariance(self) -> np.ndarray:
        """``E[g_s·g_t*]`` over the OFDM symbols s and t, with a mean of 1 on its diagonal."""
        num_symbols = self._grid.num_ofdm_symbols
        if not self.doppler:
            return np.ones((num_symbols, num_symbols))
        gains = self._draw(num_symbols if self.takes_any_steps else None, 1 / self._grid.ofdm_symbol_duration)[0]
        instants = np.arange(num_symbols) * (gains.shape[-1] // num_symbols)
        gains = gains[..., instants].reshape(-1, num_symbols)
        return gains.T @ gains.conj() / np.sum(np.abs(gains) ** 2) * num_symbols

    def warnings(self, is_normalised: bool) -> Iterator[str]:
        """What is likely to be a mistake in the model."""
        if not is_normalised and not 0.5 - 4 * self._power_se <= self.power <= 2 + 4 * self._power_se:
            yield power_warning(f"{10 * math.log10(self.power):+.0f} dB")
        is_in_seconds = not isinstance(self._model, StaticTaps) and (self.doppler or self.delays.any())
        if is_in_seconds and (warning := spacing_warning(self._grid.subcarrier_spacing)):
            yield warning


def power_warning(level: str) -> str:
    """The warning for a channel whose mean power is far from 1."""
    return (
        f"The channel's mean power is {level}, but Eb/N0 counts on 0 dB, so the SNR is off by that much. Set "
        "normalize_channel, or turn off the model's path loss and shadow fading."
    )


def _has_topology(model: Any) -> bool:
    inner = getattr(model, "channel_model", None)
    return hasattr(model, "set_topology") or (inner is not None and _has_topology(inner))


def _pooled(delays: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(np.unique(delays)) > _MOST_DELAYS:
        delays = np.ceil(4 * delays) / 4
    distinct, index = np.unique(delays, return_inverse=True)
    return distinct, np.bincount(index, energy) / energy.sum()
