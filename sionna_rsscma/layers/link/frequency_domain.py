"""A link's propagation on the resource grid."""

from collections.abc import Iterator

import numpy as np
import tensorflow as tf

from ...system.channel.profiles import steering_matrix
from ..channel.draws import Draw, Fading
from ..channel.fading import IndependentRayleigh
from ..channel.frequency_domain import CFOOFDMChannel
from ..channel.frequency_response import NoiseWarning
from ..channel.impairments import Impairments
from ..channel.oscillator import Oscillator
from ..core.types import Length, TensorLike
from .propagation import ChannelSpec, Propagation


class FrequencyDomain(Propagation):
    """Runs the public `CFOOFDMChannel`, with its Doppler inter-carrier interference switched on."""

    def __init__(self, spec: ChannelSpec) -> None:
        self.layer = CFOOFDMChannel(
            spec.model,
            spec.grid,
            spec.normalize,
            precision=spec.precision,
            oscillator_at=spec.frame.topology.oscillator_at,
            doppler_ici=True,
            user_gains_db=spec.path_gains.in_db,
        )
        self.layer.use_measured(spec.channel)
        self.doppler = self.layer.doppler_level()
        super().__init__(spec, self.layer.sampler())

    def draw(self, batch_size: Length) -> Draw:
        spec = self.spec
        if (
            isinstance(spec.model, IndependentRayleigh)
            and spec.frame.topology.users_transmit
            and spec.normalize is not True
        ):
            # A stream's gain has no effect where that stream is silent, so it need not be drawn there.
            return tf.cast(spec.model.taps_on(batch_size, spec.frame.is_used()), self.layer.cdtype)
        return super().draw(batch_size)

    def fading_of(self, draw: Draw, no: tf.Tensor) -> Fading:
        return self.layer.fading_of(draw)

    def apply(self, x: tf.Tensor, fading: Fading, impairments: Impairments) -> tuple[tf.Tensor, Oscillator]:
        # One compiled link serves every CFO, and a batch without one skips the FFTs.
        return self.layer.propagate(x, fading, impairments, phase=None, always_rotate=False)

    def to_grid(self, signal: tf.Tensor) -> tf.Tensor:
        return signal

    def effective_channel(self, fading: Fading, cfo: TensorLike, phase: tf.Tensor | None) -> tf.Tensor:
        return self.layer.effective_channel_of(fading, cfo, phase)

    def frequency_response(self, fading: Fading) -> tf.Tensor:
        return fading.gains

    def path_responses(self, delays: np.ndarray) -> np.ndarray:
        return steering_matrix(delays, self.spec.grid.fft_size)

    def warnings(self) -> Iterator[NoiseWarning]:
        return self.layer.noise_warnings()
