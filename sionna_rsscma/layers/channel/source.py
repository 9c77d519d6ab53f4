"""Draws from a channel model, and turns each draw into the fading that a signal meets."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support.messages import warn_user
from ...system.channel.interference import (
    DELAY_ROUNDING,
    MOST_SYMBOLS_LONG,
    NO_PREFIX,
    isi_level,
    too_long,
)
from ...system.channel.profile import MeasuredProfile, too_far_apart
from ..core.grid import window_starts
from ..core.tensors import Length, Paths, known_value, squared_magnitude
from .fading import Draw, Expansion, Fading, Instants, frequency_response, sum_of_terms
from .models import DopplerTaps, IndependentRayleigh, StaticTaps
from .paths import draw_paths
from .profiling import Faults, FrameLevels, Limits, ProfiledModel, Reliance, faults_of, on_path_axes, raise_any

# In subcarrier spacings. A model that moves may draw faster users later, and is sampled for at least this shift.
_LEAST_DOPPLER = 0.02
# Gains that turn by this many radians in one sample have next to no correlation.
_UNCORRELATED_TURN = 1.4
_NEW_AT_EACH_STEP = (
    "The channel model gives unrelated gains at neighbouring samples. If it means each time step to hold for an OFDM "
    "symbol, pass channel_profile=ChannelProfile(block_fading=True, ...). If it is really that fast, state its "
    "max_doppler there."
)
_NOT_IN_H_FREQ = (
    "The channel model has {}, which a given h_freq does not hold. Pass the result of this layer's draw() unchanged, "
    "within the same function. Or set {}=False for Sionna's textbook model."
)


class Windows(NamedTuple):
    """The samples of each OFDM symbol that a receiver reads.

    Attributes:
        prefixes: The length of each OFDM symbol's cyclic prefix.
        l_min: The lag at which the FFT window opens, which is 0 or negative.
        num_early: The number of samples of the cyclic prefix that it reads too.
        offsets: The least and the largest timing offset that may be added to the channel's delays.
    """

    grid: ResourceGrid
    prefixes: np.ndarray
    l_min: int = 0
    num_early: int = 0
    offsets: tuple[int, int] = (0, 0)

    @property
    def starts(self) -> np.ndarray:
        """The first sample of each FFT window."""
        return window_starts(self.grid, self.prefixes)

    @property
    def ticks(self) -> np.ndarray:
        """The samples that are read, counted from that one: the early ones, and then those of an inverse FFT."""
        size = self.grid.fft_size
        return np.concatenate([np.arange(-self.num_early, 0), (np.arange(size) - self.l_min) % size])

    @property
    def free_prefix(self) -> int:
        """The delay in samples up to which a path brings nothing of the previous OFDM symbol into them."""
        return int(self.prefixes.min()) + self.l_min - self.num_early


class FadingSource:
    """Draws from a channel model at the instants that its profile calls for, and makes a `Fading` of each draw.

    Whether a draw has inter-symbol interference (ISI) follows from its own delays, and its Doppler inter-carrier
    interference (ICI) from its own gains. The profile only sets the sizes of the arrays.

    Attributes:
        doppler: The mean power of the Doppler ICI, relative to the signal.
        isi: The mean power of the ISI, relative to the signal.
        num_previous: The number of earlier OFDM symbols that a path may reach back to.
    """

    def __init__(
        self,
        channel: ProfiledModel,
        windows: Windows,
        cdtype: tf.DType,
        doppler_ici: bool = True,
        isi: bool = True,
        least_delay: float = 0.0,
    ) -> None:
        grid, profile = channel.grid, channel.profile
        self.channel = channel
        self.windows = windows
        self.cdtype = cdtype
        # The guard reads paths. So taps take the shortcut only with their own profile, which needs no guard.
        has_own_taps = isinstance(channel.model, StaticTaps) and channel.is_exact
        self._is_direct = has_own_taps or type(channel.model) is IndependentRayleigh
        self._holds_steps = profile.block_fading or not doppler_ici
        # The paths of independent fading on each resource element are only a way of writing it.
        self._has_isi = isi and not (channel.is_response or (channel.is_exact and profile.block_fading))
        self._turn = self._largest_turn()
        self._expansions: dict[Instants, Expansion] = {}
        self._instants = self._instants_to_ask_for()

        last_lag = profile.max_delay * grid.bandwidth
        length = grid.fft_size + int(windows.prefixes.min())
        if self._has_isi and (reason := too_long(last_lag, length)):
            raise ValueError(f"The {reason} Check the units: delays are in seconds, and bandwidths are in Hz.")
        # A delay line's delay spread can be assigned, and a model without an exact profile may draw anything.
        has_fixed_delays = channel.is_exact and channel.line is None
        self._may_be_late = self._has_isi and (not has_fixed_delays or self._is_late(np.array([0, last_lag])).any())
        reach = last_lag
        if not channel.is_exact:  # A later draw may be longer than those that were seen.
            reach = max(2 * last_lag, min(least_delay * grid.bandwidth, MOST_SYMBOLS_LONG * length))
        free_lag = windows.free_prefix - windows.offsets[1]
        self.num_previous = max(1, math.ceil((reach - free_lag) / length))
        self._last_lag = free_lag + self.num_previous * length
        self.doppler = 0.0 if self._holds_steps else profile.doppler_ici(grid.subcarrier_spacing)
        self.isi = self.isi_at(0)
        if self.isi and not windows.prefixes.any():
            warn_user(NO_PREFIX)

    def isi_at(self, offset: int) -> float:
        """Return the mean power of the ISI, relative to the signal, under this timing offset."""
        if not self._has_isi:
            return 0.0
        grid, windows = self.channel.grid, self.windows
        lags, powers = self.channel.profile.delay_profile(grid.bandwidth)
        late = isi_level(lags + offset, powers, windows.free_prefix + windows.num_early, grid.fft_size)
        return late + (isi_level(-offset - lags, powers, 0, grid.fft_size) if offset < 0 else 0.0)

    def _largest_turn(self) -> float:
        """Return the largest angle by which a path may turn in one sample, or 0 if the fading holds for a symbol."""
        channel, grid, profile = self.channel, self.channel.grid, self.channel.profile
        if self._holds_steps or not (profile.max_doppler or channel.is_assumed):
            return 0.0
        is_sampled = isinstance(profile, MeasuredProfile) and not profile.is_exact
        if is_sampled and 2 * math.pi * profile.rms_doppler / grid.bandwidth > _UNCORRELATED_TURN:
            raise ValueError(_NEW_AT_EACH_STEP)
        least = 0.0 if channel.is_exact else _LEAST_DOPPLER * grid.subcarrier_spacing
        return 2 * math.pi * max(profile.max_doppler, least) / grid.bandwidth

    def _instants_to_ask_for(self) -> Instants:
        grid = self.channel.grid
        last = int(self.windows.starts[-1]) + grid.fft_size - 1
        if self._holds_steps:
            return Instants.by_symbol(grid)
        if self._turn:
            return Instants.fewest(self._turn, last).to_ask_for(grid)
        # A second step at the end of the frame shows whether the model is still at rest.
        return Instants(1 if self.channel.is_exact else 2, max(last, 1)).to_ask_for(grid)

    def draw(self, batch_size: Length) -> Draw:
        """Draw one batch from the model. A `DirectFading` gives its taps, which is much faster than its paths."""
        model, instants = self.channel.model, self._instants
        if self._is_direct:
            return tf.cast(model.taps(batch_size), self.cdtype)
        gains, delays = draw_paths(
            model, batch_size, instants.num_steps, self.channel.grid.bandwidth / instants.spacing
        )
        if isinstance(model, DopplerTaps) and self.channel.is_exact:
            delays = tf.constant(np.reshape(self.channel.profile.delays, [1, 1, 1, -1]))
        elif self.channel.line is not None:
            # As a constant, the delays show already while tracing whether there is any ISI.
            known = self.channel.line_delays()
            delays = (
                delays[:1, :1, :1] if known is None else tf.constant(known[None, None, None], self.cdtype.real_dtype)
            )
        return tf.cast(gains, self.cdtype), tf.cast(delays, self.cdtype.real_dtype)

    def faults(self, draw: Draw, reliance: Reliance, noise: tf.Tensor | float) -> Faults:
        """Return the errors of a draw outside the profile. ``noise`` is the noise variance over the path gain."""
        channel = self.channel
        if not isinstance(draw, tuple) or (channel.is_exact and channel.keeps_delays()):
            return {}
        instants = self._instants.of_answer(draw[0].shape[-1], channel.grid)
        num_terms = len(self._expansion(instants).basis) if self._turn and instants.num_steps > 1 else 1
        is_any_speed = self._holds_steps or num_terms == len(self.windows.ticks)
        first_lag, last_lag = (self.windows.l_min, self._last_lag) if self._has_isi else (-math.inf, math.inf)
        limits = Limits(first_lag, last_lag, math.inf if is_any_speed else num_terms)
        return faults_of(channel, FrameLevels(draw, instants, channel.grid), limits, reliance, noise)

    def fading_of(self, draw: Draw, faults: Faults) -> Fading:
        """Return a draw as normalised fading, or raise the first of its ``faults`` that applies."""
        channel, grid = self.channel, self.channel.grid
        if isinstance(draw, tuple):
            gains, basis = self._coefficients(raise_any(faults, draw[0]))
            late_paths = self._late_paths((gains, draw[1]))
            if channel.is_response and channel.is_exact:  # There is a tap for each subcarrier.
                response = tf.signal.fftshift(tf.signal.fft(tf.linalg.matrix_transpose(gains)), axes=-1)
            else:
                response = frequency_response(gains, draw[1], grid)
            fading = self._with_terms(response, basis)._replace(late_paths=late_paths)
        else:
            has_late_taps = self._may_be_late and isinstance(channel.model, StaticTaps)
            late_paths = self._late_paths(channel.model.paths_of(draw)) if has_late_taps else None
            fading = Fading(channel.model.frequency_response(draw, grid), late_paths=late_paths)
        return self._normalized(fading, channel.profile.power)

    def fading_of_response(self, response: tf.Tensor) -> Fading:
        """Return a caller's frequency response as normalised fading. If the model moves, its steps are interpolated."""
        grid = self.channel.grid
        if self.isi:
            raise ValueError(_NOT_IN_H_FREQ.format("paths past the cyclic prefix", "isi"))
        fading = Fading(response)
        if self.doppler and response.shape[-2] == grid.num_ofdm_symbols:
            if grid.num_ofdm_symbols == 1 or self._too_far_apart(Instants.by_symbol(grid)):
                raise ValueError(_NOT_IN_H_FREQ.format("fading within an OFDM symbol", "doppler_ici"))
            expansion = self._expansion(Instants.by_symbol(grid))
            terms = tf.linalg.matrix_transpose(expansion(tf.linalg.matrix_transpose(response)))
            fading = self._with_terms(terms, expansion.basis)
        return self._normalized(fading, None)

    def _too_far_apart(self, instants: Instants) -> str | None:
        turn = 2 * math.pi * self.channel.profile.rms_doppler * instants.spacing / self.channel.grid.bandwidth
        return too_far_apart(turn, instants.num_steps) if instants.spacing > 1 else None

    def _expansion(self, instants: Instants) -> Expansion:
        if instants not in self._expansions:
            if reason := self._too_far_apart(instants):
                raise ValueError(reason)
            self._expansions[instants] = Expansion(instants, self.windows.starts, self.windows.ticks, self._turn)
        return self._expansions[instants]

    def _coefficients(self, gains: tf.Tensor) -> tuple[tf.Tensor, np.ndarray | None]:
        """Return the paths' gains as the coefficients of some polynomials, and those polynomials, if they move."""
        grid = self.channel.grid
        instants = self._instants.of_answer(gains.shape[-1], grid)
        if instants.num_steps == 1 or not (self._turn or self._holds_steps):
            return gains[..., :1], None
        if self._turn:
            expansion = self._expansion(instants)
            return expansion(gains), expansion.basis
        if instants.num_steps == grid.num_ofdm_symbols:
            return gains, None
        return tf.gather(gains, self.windows.starts + grid.fft_size // 2, axis=-1), None

    def _with_terms(self, response: tf.Tensor, basis: np.ndarray | None) -> Fading:
        if basis is None:
            return Fading(response)
        in_window = basis[:, self.windows.num_early :].mean(axis=1)
        weights = np.tile(in_window, self.channel.grid.num_ofdm_symbols)[:, None]
        return Fading(sum_of_terms(response * tf.constant(weights, self.cdtype), len(basis)), basis, response)

    def _is_late(self, lags: np.ndarray | float) -> np.ndarray:
        """Return whether paths with these delays may bring another OFDM symbol into the samples that are read."""
        least, most = self.windows.offsets
        return np.asarray((lags + most > self.windows.free_prefix + DELAY_ROUNDING) | (np.maximum(lags, 0) < -least))

    def _late_paths(self, paths: Paths) -> Paths | None:
        """Return those paths that may outlast the cyclic prefix, with their delays in samples."""
        if not self._may_be_late:
            return None
        gains, delays = paths
        bandwidth = self.channel.grid.bandwidth
        if (known := known_value(delays)) is None:
            return gains, on_path_axes(delays) * bandwidth
        late = np.flatnonzero(self._is_late(known * bandwidth).reshape(-1, known.shape[-1]).any(axis=0))
        if not len(late):
            return None
        return tf.gather(gains, late, axis=5), tf.constant(on_path_axes(known)[..., late] * bandwidth, delays.dtype)

    def _normalized(self, fading: Fading, mean_power: float | None) -> Fading:
        """Scale the fading as ``normalize_channel`` says. Without a ``mean_power``, that of this batch is taken."""
        normalize = self.channel.normalize
        if not normalize:
            return fading
        if normalize == "common" and mean_power is not None:
            return fading.scaled(tf.constant(mean_power**-0.5, self.cdtype))
        # The terms are orthonormal, so their energies add up. The mean over a window would lack that of the ICI.
        energy = squared_magnitude(fading.gains if fading.terms is None else fading.terms)
        num_terms = 1 if fading.basis is None else len(fading.basis)
        axes = None if normalize == "common" else (2, 4, 5, 6)
        size = tf.sqrt(num_terms * tf.reduce_mean(energy, axis=axes, keepdims=True))
        return fading.scaled(tf.cast(tf.math.divide_no_nan(tf.ones_like(size), size), self.cdtype))
