"""A link's transmitters: from the frame's bits to what the antennas radiate, with or without beams."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..core.compiling import after
from ..core.randomness import all_seeded, seeded
from ..core.tensors import TensorLike
from ..encoder import RSSCMAEncoder
from ..frame import GridMapper
from ..precoder import RSSCMAPrecoder
from ..radio.chain import SAMPLE_SIZE, TransmitterChain
from ..radio.impairments import Linear
from ..radio.radio import Impairments
from ..radio.samples import Symbols
from ..receiver.precoded_estimation import StreamPilots
from ..waveform.modulator import WaveformModulator
from .channel import LinkChannel

_SEED = (0, 0)
_FRAMES_A_PIECE = 32


class OnAntennas(NamedTuple):
    """The antennas' grid ``x``, and the function from the antennas' channel to the gain of each stream."""

    x: tf.Tensor
    stream_gains: Callable[[tf.Tensor], tf.Tensor]


# From the encoder's output, the channel's frequency response, and the call's impairments.
Antennas = Callable[[tf.Tensor, tf.Tensor, Impairments], OnAntennas]


def without_precoding(mapper: GridMapper, modulator: WaveformModulator | None) -> Antennas:
    """Return the antennas of transmitters that have one each, and know nothing of the channel."""

    def send(symbols: tf.Tensor, response: tf.Tensor | None, impairments: Impairments) -> OnAntennas:
        x = mapper(symbols)
        if modulator is not None:
            x = modulator(x if response is None else after(response, x))
        return OnAntennas(x, lambda h: h)

    return send


def with_precoding(precoder: RSSCMAPrecoder, pilots: StreamPilots | None) -> Antennas:
    """Return the antennas of a base station that forms beams: for each OFDM symbol, or with ``pilots`` for a frame."""

    def send(symbols: tf.Tensor, response: tf.Tensor, impairments: Impairments) -> OnAntennas:
        beams = precoder.beams_for(response, impairments.no, impairments.csit_error, held=pilots is not None)
        return OnAntennas(precoder.send(symbols, beams, pilots.values if pilots else None), beams.gains)

    return send


class Transmitters:
    """Encodes a batch, puts it on the antennas, and passes it through the transmitters' impairments.

    The constants of those impairments come from one fixed sample of the link's own signal. Each call forms it anew, so
    that it follows the power allocation and a codebook that is being trained.
    """

    def __init__(self, encoder: RSSCMAEncoder, antennas: Antennas, channel: LinkChannel) -> None:
        self.encoder = encoder
        self.channel = channel
        self._antennas = antennas
        frame = channel.frame
        self._num_frames = -(-SAMPLE_SIZE // (frame.data_mask.size * frame.num_tx_ant))
        self._response = self._sample_response() if channel.radios.tx and frame.topology.precodes else None

    def _sample_response(self) -> tf.Tensor:
        """Draw a channel for the sample's beams. Each OFDM symbol gets a draw of its own, since frames are few."""
        channel, num_symbols = self.channel, self.channel.grid.num_ofdm_symbols
        with all_seeded(tf.constant(_SEED)):
            fading = channel.source.fading_of(channel.draw(self._num_frames * num_symbols), {})
        first = channel.path_gains.scale(fading.gains)[..., 0, :]
        return tf.stack(tf.split(first, num_symbols), axis=5)

    def sample_gains(self, num_draws: int, impairments: Impairments) -> np.ndarray:
        """Return a fixed sample of the streams' gains at a first antenna, [draws, receivers, streams, fft_size]."""
        channel, pieces = self.channel, []
        symbols = self.encoder(tf.zeros([_FRAMES_A_PIECE, 1, 1, channel.frame.num_bits]))
        with all_seeded(tf.constant(_SEED)):
            for _ in range(0, num_draws, _FRAMES_A_PIECE):
                fading = channel.source.fading_of(channel.draw(_FRAMES_A_PIECE), {})
                first = channel.path_gains.scale(fading.gains[:, :, :1, :, :, :1])
                pieces.append(self._antennas(symbols, first, impairments).stream_gains(first)[:, :, 0, 0, :, 0])
        return np.concatenate(pieces)

    def __call__(
        self,
        bits: tf.Tensor,
        share: TensorLike | None,
        response: tf.Tensor,
        impairments: Impairments,
        is_active: tf.Tensor | None,
    ) -> "Sent":
        """Send the frames' bits [batch, num_bits]. A precoder sees the frequency ``response``.

        ``is_active`` [batch, num_tx] says which transmitters send. None stands for all.
        """

        def sample() -> tf.Tensor:
            fixed = np.random.default_rng(0).integers(2, size=[self._num_frames, 1, 1, bits.shape[-1]])
            typical = impairments._replace(no=tf.reduce_mean(impairments.no))
            return self._antennas(after(clean.x, self.encoder(fixed, share)), self._response, typical).x

        clean = self._antennas(self.encoder(bits[:, None, None], share), response, impairments)
        if is_active is not None:
            clean = clean._replace(x=clean.x * tf.cast(is_active, clean.x.dtype)[..., None, None, None])
        return Sent(self, clean, share, sample)


class Sent:
    """What the transmitters send in one batch.

    Attributes:
        x: The grid that the antennas radiate, [batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].
        stream_gains: The function from the antennas' channel to the gain of each stream.
        linear: The linear model of the transmitters' impairments.
    """

    def __init__(
        self, transmitters: Transmitters, clean: OnAntennas, share: TensorLike | None, sample: Callable[[], tf.Tensor]
    ) -> None:
        self._encoder = transmitters.encoder
        self._frame = transmitters.channel.frame
        self._clean = clean.x
        self._share = share
        self._chain = None
        if layers := transmitters.channel.radios.tx:
            with seeded(tf.constant(_SEED)):
                self._chain = TransmitterChain.tuned(layers, self._symbols, self.power, sample())
        self.x = self.radiated(clean.x)
        self.stream_gains = clean.stream_gains
        self.linear = self._chain.linear if self._chain else Linear()

    @property
    def _symbols(self) -> Symbols:
        return Symbols.of(self._frame.resource_grid)

    def radiated(self, grid: tf.Tensor) -> tf.Tensor:
        """Return any grid after the transmitters' impairments."""
        return self._chain(grid) if self._chain else grid

    @cached_property
    def energy(self) -> tf.Tensor:
        """The mean energy of each stream, [num_tx, streams of each, num_ofdm_symbols, fft_size]."""
        frame, encoder = self._frame, self._encoder
        energy = encoder.sent_energy(encoder.resolve_share(self._share))
        return tf.reshape(energy, [frame.resource_grid.num_tx, -1, *frame.data_mask.shape])

    @property
    def antenna_energy(self) -> tf.Tensor:
        """The same for an antenna, as the mean over a transmitter's antennas. The second axis has the length 1."""
        return tf.reduce_sum(self.energy, axis=1, keepdims=True) / self._frame.num_tx_ant

    @property
    def power(self) -> tf.Tensor:
        """The mean power of an antenna's samples, [1, num_tx, 1, 1]."""
        return tf.reduce_mean(self.antenna_energy, axis=(2, 3))[None, ..., None]

    def papr(self, earlier: tf.Tensor) -> tf.Tensor:
        """Return the PAPR of each OFDM symbol, [batch, num_tx, num_tx_ant, symbols]. Its FFTs wait for ``earlier``."""
        chain = self._chain or TransmitterChain((), self._symbols, self.power, Linear())
        return chain.papr(after(earlier, self._clean))
