"""How a link's symbols reach its transmit antennas: directly, or on beams."""

from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from ..frame import GridMapper
from ..precoding.precoder import RSSCMAPrecoder
from ..radio.oscillator import Impairments


class Sent(NamedTuple):
    """The antennas' grid ``x``, and the function from the antennas' channel to the gain of each stream."""

    x: tf.Tensor
    stream_gains: Callable[[tf.Tensor], tf.Tensor]


# From the encoder's output, the channel's frequency response, and the call's impairments.
Antennas = Callable[[tf.Tensor, tf.Tensor, Impairments], Sent]


def without_precoding(mapper: GridMapper) -> Antennas:
    """Return the antennas of transmitters that have one each, and know nothing of the channel."""
    return lambda symbols, response, impairments: Sent(mapper(symbols), lambda h: h)


def with_precoding(precoder: RSSCMAPrecoder) -> Antennas:
    """Return the antennas of a base station that forms its beams from the channel of each OFDM symbol."""

    def send(symbols: tf.Tensor, response: tf.Tensor, impairments: Impairments) -> Sent:
        beams = precoder.beams_for(response, impairments.no, impairments.csit_error)
        return Sent(precoder.send(symbols, beams), beams.gains)

    return send
