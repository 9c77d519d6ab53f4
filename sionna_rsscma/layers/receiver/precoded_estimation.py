"""Pilots that pass through the beams of a precoded downlink, and the estimates of each stream's effective gain."""

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ...system.channel.taps import steering_matrix
from ...system.rules import check_stream_pilots
from ..core.grid import window_starts
from ..core.tensors import gather_columns, lengths_of, with_leading_axes
from ..frame import Frame
from ..radio.oscillator import Oscillator
from .channel_estimation import LMMSE, ChannelCovariance, PilotEstimator


class StreamPilots:
    """Gives each pilot resource element to one of the streams whose data uses its subcarrier.

    The streams take turns on the subcarriers of a resource, and the turns shift from one pilot symbol to the next. With
    as many pilot symbols as streams, each stream therefore has a pilot on each of its subcarriers.

    Args:
        repeats: Give the two closest pilot symbols the same turns, so that the phase between them shows a CFO.

    Attributes:
        values: The pilots of the J private streams and of the common one, [J + 1, num_ofdm_symbols, fft_size].
        subcarriers: Those of each resource, [K, Q].
        parts: Each resource together with each of its streams.
    """

    def __init__(self, frame: Frame, repeats: bool) -> None:
        check_stream_pilots(frame)
        self._frame = frame
        book, pilots = frame.codebook, frame.pilots[0]
        symbols, rows = np.flatnonzero(pilots.any(axis=1)), frame.data_mask[frame.data_mask.any(axis=1)]
        if frame.data_mask[symbols].any() or (rows != rows[0]).any() or not pilots[symbols][:, rows[0]].all():
            raise ValueError(
                'With several transmit antennas, csi = "ls" needs whole OFDM symbols of pilots, as pilot_pattern='
                '"kronecker" has them.'
            )
        self.subcarriers = frame.block_res[: rows[0].sum() // book.num_resources].T % pilots.shape[1]
        turns = np.arange(len(symbols))
        if repeats and len(symbols) > 1:
            turns -= turns > np.diff(symbols).argmin()
        self.values = np.zeros((book.num_users + 1, *pilots.shape), complex)
        self.parts = []
        for resource, own in enumerate(self.subcarriers):
            users = np.flatnonzero(book.factor_graph[resource]).tolist() if frame.num_private_blocks else []
            streams = np.array(users + [book.num_users] * bool(frame.num_common_blocks), int)
            if len(streams):
                shifts = turns * len(streams) // min(len(streams), turns[-1] + 1)
                places = symbols[:, None], own
                self.values[streams[(shifts[:, None] + np.arange(len(own))) % len(streams)], *places] = pilots[places]
            self.parts += [(resource, stream) for stream in streams.tolist()]

    @property
    def grid(self) -> ResourceGrid:
        """A grid with these pilots, in which each stream is a transmitter."""
        grid = self._frame.resource_grid
        values = self.values[..., grid.effective_subcarrier_ind]
        mask = np.broadcast_to(grid.pilot_pattern.mask.numpy()[0].astype(bool), values.shape)
        pattern = PilotPattern(mask[:, None], values[mask].reshape(len(values), 1, -1), precision=grid.precision)
        sizes = (grid.num_ofdm_symbols, grid.fft_size, grid.subcarrier_spacing, len(values), 1)
        nulls = (grid.num_guard_carriers, grid.dc_null)
        return ResourceGrid(*sizes, grid.cyclic_prefix_length, *nulls, pattern, precision=grid.precision)


class TimeFirst(PilotEstimator):
    """Interpolates over time on each subcarrier that has pilots, and then over the subcarriers that have none.

    Sionna's interpolators go the other way round, and so gain nothing from pilots whose places shift between symbols.
    Past the outermost pilots, the estimate stays as it is.
    """

    def __init__(self, grid: ResourceGrid, kind: str, covariance: ChannelCovariance) -> None:
        super().__init__(grid)
        is_pilot = self._pilots != 0
        self._symbols, columns = (np.flatnonzero(is_pilot.any(axis=axis)) for axis in (1, 0))
        in_time = np.zeros((len(is_pilot), len(self._symbols), is_pilot.shape[1]))
        for column in columns:
            own = np.flatnonzero(is_pilot[self._symbols, column])
            left, right, weight = _neighbours(self._symbols[own], len(is_pilot), kind)
            weights = np.eye(len(own))[left] * (1 - weight[:, None]) + np.eye(len(own))[right] * weight[:, None]
            in_time[:, own, column] = 1 / len(own) if kind == "average" else weights
        left, right, weight = _neighbours(columns, is_pilot.shape[1], kind)
        self._sides = [(columns[left], 1 - weight), (columns[right], weight)]
        self._filter = in_time * np.divide(1, self._pilots, np.zeros_like(self._pilots), where=is_pilot)[self._symbols]

        # Each estimate is a sum over the pilots of two subcarriers. These are its moments against the true gain.
        def along_band(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.sum(covariance.paths[:, a] * covariance.paths[:, b].conj(), axis=0)

        every, between = np.arange(is_pilot.shape[1]), covariance.in_time[np.ix_(self._symbols, self._symbols)]
        terms = [(at, in_time[..., at] * share) for at, share in self._sides]
        self._noise_gain = np.sum(sum(np.abs(self._filter[..., at] * share) ** 2 for at, share in self._sides), axis=1)
        cross = sum(
            np.einsum("tpq,pt->tq", w, covariance.in_time[self._symbols]) * along_band(a, every) for a, w in terms
        )
        square = sum(np.einsum("tpq,pr,trq->tq", v, between, w) * along_band(a, b) for a, v in terms for b, w in terms)
        own_power = np.diag(covariance.in_time)[:, None] * along_band(every, every)
        self._missed = np.maximum(np.real(own_power + square - 2 * cross), 0)

    def _estimate(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        at_pilots = tf.unstack(tf.gather(y, self._symbols, axis=3)[..., None, :], axis=3)
        in_time = tf.add_n([one * self._filter[:, place] for place, one in enumerate(at_pilots)])
        return tf.add_n([tf.gather(in_time, at, axis=-1) * share for at, share in self._sides])[:, :, :, None, None]

    def _error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        return noise[..., None, None] * self._noise_gain + self._missed


def _neighbours(known: np.ndarray, length: int, kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each place its two neighbours among the ``known`` places, and the weight of the second."""
    position = np.interp(np.arange(length), known, np.arange(len(known)))
    weight, left = np.modf(position.round() if kind == "nearest" else position)
    return left.astype(int), np.minimum(left.astype(int) + 1, len(known) - 1), weight


class StreamEstimators:
    """A `ChannelEstimator` with one `PilotEstimator` for each stream on each resource.

    Args:
        sample: Effective gains [draws, receivers, J + 1, fft_size], which give each stream's power at each receiver,
            and its correlation along the subcarriers. A beam makes that differ from the channel's.
        in_time: The channel's correlation between the OFDM symbols.
        offsets: The timing offsets, any one of which may remain.

    Attributes:
        power: The mean power of a stream's gain at each receiver.
    """

    def __init__(
        self,
        pilots: StreamPilots,
        grid: ResourceGrid,
        kind: str,
        sample: np.ndarray,
        in_time: np.ndarray,
        offsets: list,
    ) -> None:
        self._pilots = pilots
        self._grid = grid
        self._estimators: list[tuple[PilotEstimator, np.ndarray]] = []
        ramps = steering_matrix(np.array(offsets), grid.fft_size)
        for resource, stream in pilots.parts:
            own = pilots.subcarriers[resource]
            gains = sample[:, :, stream, own]
            power = np.mean(np.abs(gains) ** 2, axis=(0, 2)) + 1e-30
            rows = (gains / np.sqrt(power)[:, None]).reshape(-1, len(own))
            matrix = rows.T @ rows.conj() / len(rows) * (ramps[:, own].T @ ramps[:, own].conj() / len(ramps))
            values, vectors = np.linalg.eigh(matrix)
            # The sample is rounded to single precision, and no weaker part is real.
            is_real = values > 1e-6 * values[-1]
            covariance = ChannelCovariance((vectors[:, is_real] * np.sqrt(values[is_real])).T, in_time)
            part = _grid_with(pilots.values[stream][:, own], grid.precision)
            estimator = LMMSE(part, covariance) if kind == "lmmse" else TimeFirst(part, kind, covariance)
            self._estimators.append((estimator, power))
        self.power = np.mean([power for _, power in self._estimators], axis=0)

    def mean_error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """Return about the worst receiver's ``err_var``, averaged over the data and the streams."""
        at_rest = tf.zeros([1, 1], noise.dtype)
        return tf.reduce_mean(
            [one.mean_error(noise / power, at_rest) * power.mean() for one, power in self._estimators]
        )

    def __call__(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        grid, at_rest = self._grid, tf.zeros([1, 1], noise.dtype)
        oscillator = Oscillator(tf.cast(cfo, y.dtype.real_dtype), grid.fft_size)
        turns = oscillator.at_starts(window_starts(grid))[:, :, None, :, None]
        by_resource = [tf.gather(y * tf.math.conj(turns), own, axis=-1) for own in self._pilots.subcarriers]
        estimates, errors = [], []
        for (resource, _), (estimator, power) in zip(self._pilots.parts, self._estimators, strict=True):
            h_hat, err_var = estimator(by_resource[resource], noise / power, at_rest)
            estimates.append(h_hat[:, :, :, 0, 0] * turns)
            errors.append(err_var[:, :, :, 0, 0] * power[:, None, None, None])
        return self._on_grid(estimates), self._on_grid(errors)

    def _on_grid(self, parts: list[tf.Tensor]) -> tf.Tensor:
        """Place each part's values [..., symbols, Q] on Sionna's axes, with zeros where a stream has no beam."""
        pilots, streams = self._pilots, []
        for stream in range(len(pilots.values)):
            own = [place for place, part in enumerate(pilots.parts) if part[1] == stream]
            used = [subcarrier for place in own for subcarrier in pilots.subcarriers[pilots.parts[place][0]]]
            source = np.full(self._grid.fft_size, len(used))
            source[used] = np.arange(len(used))
            joined = tf.concat([parts[0][..., :0], *(parts[place] for place in own)], axis=-1)
            flat = tf.reshape(joined, [tf.reduce_prod(lengths_of(joined)[:-1]), len(used)])
            streams.append(with_leading_axes(gather_columns(flat, source), joined, 1, [len(source)]))
        return tf.stack(streams, axis=3)[:, :, :, None]


def _grid_with(pilots: np.ndarray, precision: str) -> ResourceGrid:
    """Return a grid whose pilot symbols have these values [symbols, subcarriers]."""
    mask = np.broadcast_to(pilots.any(axis=1, keepdims=True), pilots.shape)
    pattern = PilotPattern(mask[None, None], pilots[mask][None, None], precision=precision)
    return ResourceGrid(*pilots.shape, 1.0, pilot_pattern=pattern, precision=precision)
