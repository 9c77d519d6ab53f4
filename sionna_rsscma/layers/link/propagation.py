"""A link's way from the sent grid to the received one, with any CFO correction: what both domains share."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import AWGN
from sionna.phy.ofdm import ResourceGrid

from ..channel.fading import DirectFading, IndependentRayleigh
from ..channel.offset import CFOCorrector
from ..channel.oscillator import Oscillator, wiener_phase
from ..channel.paths import draw_paths
from ..channel.statistics import ChannelStatistics, power_warning
from ..core.requirements import warn_if
from ..core.tensors import lengths_of, squared_magnitude

# Doppler leakage below this part of the noise changes no error rate, and is not worth its FFTs.
NEGLIGIBLE = 0.01


class ChannelSpec(NamedTuple):
    """What a propagation is built from. ``survey`` is None for a model that could not be drawn from beforehand."""

    model: Any
    statistics: ChannelStatistics | None
    grid: ResourceGrid
    correction: str
    normalize: bool
    precision: str
    knows_oscillator: bool
    is_used: np.ndarray | None  # [num_tx, REs]: where an uplink's users send, if no other gain has an effect


class Impairments(NamedTuple):
    """What may change from call to call, as tensors. None is an impairment that the link does not have."""

    no: tf.Tensor
    cfo: tf.Tensor
    phase_noise: tf.Tensor | None = None
    csi_error: tf.Tensor | None = None
    cfo_spread: tf.Tensor | None = None

    @property
    def widest_cfo(self) -> tf.Tensor:
        """Each oscillator's CFO at the end of its spread that leaks most."""
        return self.cfo if self.cfo_spread is None else tf.abs(self.cfo) + self.cfo_spread


class Received(NamedTuple):
    """The received grid and the true diagonal, both after any correction, and the CFOs before it."""

    y: tf.Tensor
    h: tf.Tensor
    cfo: tf.Tensor


class Caution(NamedTuple):
    """A warning that holds where the noise variance is below ``level``."""

    level: float
    message: str


class Propagation:
    """Called with the sent grid, the `Impairments` and optional fading, it returns the `Received`.

    A receiver that knows nothing of its oscillator gets the fading alone.

    Attributes:
        estimator: That of the CFO, if there is one.
        echo: The interference between OFDM symbols that it models, over the signal.
        doppler: The same of fading within an OFDM symbol.
        window: The lag at which its FFT window opens.
    """

    estimator: Any = None
    echo = doppler = 0.0
    window = 0

    def __init__(self, route: ChannelSpec, num_steps: int, rate: float, uses_taps: bool) -> None:
        self._route, self._grid, self._sampling, self._uses_taps = route, route.grid, (num_steps, rate), uses_taps
        self._awgn = AWGN(precision=route.precision)
        self._corrector = CFOCorrector(route.grid, precision=route.precision)

    def draw(self, batch_size: Any) -> Any:
        """New fading: the taps of a `DirectFading` model, or else any model's gains and delays."""
        model, cdtype = self._route.model, self._awgn.cdtype
        if isinstance(model, IndependentRayleigh) and self._route.is_used is not None:
            return tf.cast(model.taps_on(batch_size, self._route.is_used), cdtype)
        if self._uses_taps:
            assert isinstance(model, DirectFading)
            return tf.cast(model.taps(batch_size), cdtype)
        gains, delays = draw_paths(model, batch_size, *self._sampling)
        check_ends([length or 1 for length in gains.shape[1:5]], self._grid)
        if self._route.statistics is None and not self._route.normalize:
            power = tf.reduce_mean(tf.reduce_sum(squared_magnitude(gains), axis=-2))
            warn_if((power < 1e-3) | (power > 1e3), power_warning("more than 30 dB away from that of the signal"))
        return tf.cast(gains, cdtype), tf.cast(delays, cdtype.real_dtype)

    def interference(self, no: tf.Tensor) -> tf.Tensor:
        """The echo and the Doppler leakage at this noise variance."""
        return self.echo + self.doppler * tf.cast(self.doppler > NEGLIGIBLE * no, no.dtype)

    def path_responses(self) -> np.ndarray:
        """The response [paths, fft_size] of each of the survey's paths."""
        raise NotImplementedError

    def warnings(self) -> Iterator[Caution]:
        """Where its result is not that of an ideal link on this channel."""
        return iter(())

    def _oscillator(self, now: Impairments, signal: tf.Tensor, length: int) -> Oscillator:
        """That of a signal [batch, oscillators, ...], with new draws of its phase noise and its spread."""
        shape, phase = [*lengths_of(signal)[:2], length], None
        if now.phase_noise is not None:
            phase = wiener_phase(shape, now.phase_noise, self._route.precision)
        oscillator = Oscillator.of(now.cfo, phase, signal, self._grid.fft_size, length)
        return oscillator if now.cfo_spread is None else oscillator.spread(now.cfo_spread, signal)

    def _as_known(self, cfo: tf.Tensor, oscillator: Oscillator) -> dict[str, Any]:
        """The oscillator's arguments for the effective channel."""
        return {"cfo": cfo, "phase": oscillator.phase} if self._route.knows_oscillator else {"cfo": 0.0}

    def __call__(self, x: tf.Tensor, now: Impairments, fading: Any) -> Received:
        raise NotImplementedError


def check_ends(ends: Sequence[int], grid: ResourceGrid) -> None:
    """Refuse a model whose num_rx, num_rx_ant, num_tx and num_tx_ant do not suit the grid's direction."""
    num_rx, _, num_tx, num_tx_ant = ends
    if grid.num_tx > 1 and (num_rx, num_tx, num_tx_ant) != (1, grid.num_tx, 1):
        raise ValueError(
            f"An uplink needs a channel_model with one receiver, and {grid.num_tx} transmitters of one antenna; it has "
            f"{num_rx}, {num_tx} and {num_tx_ant}. Give it num_tx, or wrap a model of one link in "
            "IndependentTransmitters."
        )
    if grid.num_tx == 1 and (num_transmitters := num_tx * num_tx_ant) != 1:
        raise ValueError(
            f"channel_model has {num_transmitters} transmit antennas in all, but the link sends from one, without "
            'precoding. Give the model one; for a CDL or a topology, that is bs_array with direction="downlink".'
        )
