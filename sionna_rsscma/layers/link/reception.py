"""The middle of a link: the channel and the oscillators, the CFO correction and the receiver's CSI, in that order."""

from collections.abc import Iterator
from typing import NamedTuple

import tensorflow as tf

from ...system.link_rules import LinkFacts
from ..channel.fading import Draw, Fading
from ..channel.guard import Faults, Reliance
from ..core.devices import rounding_warning
from ..radio.oscillator import Impairments, oscillator_ici
from .antennas import Sent
from .arguments import LinkArguments
from .cfo_correction import choose_cfo_correction
from .csi import choose_csi
from .propagation import ChannelSpec, Propagation, TimeDomain


class Received(NamedTuple):
    """What the detector is given: the grid, the channel with its error variance, and the CFO assumed to remain."""

    y: tf.Tensor
    h_hat: tf.Tensor
    err_var: tf.Tensor
    cfo: tf.Tensor


class Reception:
    """Chooses the three parts between the sent grid and the detector, and chains them.

    Attributes:
        propagation: The channel, on the grid or on time samples.
        cfo_correction: What the receiver does about the CFO.
        csi: What the receiver knows of the channel.
    """

    def __init__(self, spec: ChannelSpec, facts: LinkFacts, arguments: LinkArguments) -> None:
        self.spec = spec
        self._facts = facts
        spec.channel.warn()
        reads_prefix = facts.cfo_correction == "prefix"
        self.propagation = TimeDomain(spec, reads_prefix) if facts.needs_time_domain else Propagation(spec)
        self.cfo_correction = choose_cfo_correction(facts, self.propagation)
        self.csi = choose_csi(facts.csi, self.propagation, arguments.interpolation, arguments.phase_noise)

    def faults(self, draw: Draw, no: tf.Tensor, is_mmf: bool) -> Faults:
        """Return the errors of a draw outside the channel's profile, each with whether it applies.

        ``is_mmf`` says whether the power allocation is the max-min fair one, which follows from that profile.
        """
        for_mmf = is_mmf and bool(self.spec.frame.num_joint_blocks)
        reliance = Reliance(for_mmf or self.csi.is_estimated, self.csi.needs_delays)
        return self.propagation.source.faults(draw, reliance, no / self.spec.path_gains.strongest)

    def fading_of(self, draw: Draw, no: tf.Tensor, is_mmf: bool) -> Fading:
        """Return a draw as the fading of the users with their path gains, or raise the first of its `faults`."""
        return self.spec.path_gains.apply(self.propagation.source.fading_of(draw, self.faults(draw, no, is_mmf)))

    def __call__(self, sent: Sent, fading: Fading, impairments: Impairments) -> Received:
        """Pass the sent grid through this fading, and return what the detector gets."""
        signal, oscillator = self.propagation.apply(sent.x, fading, impairments)
        y, true_cfo, assumed_cfo = self.cfo_correction(signal, oscillator.cfo)
        assumed = impairments._replace(cfo=assumed_cfo, cfo_spread=None)
        h_hat, err_var = self.csi(y, fading, oscillator._replace(cfo=true_cfo), assumed, sent)
        if impairments.cfo_spread is None and self._facts.can_derotate:
            # Nothing about this CFO was drawn or left to an estimate, so a plugin gets it in the caller's shape.
            assumed_cfo = self.cfo_correction.assumed_after(impairments.cfo)
        return Received(y, h_hat, err_var, assumed_cfo)

    def interference(self, impairments: Impairments) -> tf.Tensor:
        """Return the power of all known interference at the worst receiver, relative to the signal, as float64.

        It counts the inter-carrier interference of the oscillators and of Doppler, the inter-symbol interference, and
        the error of the CSI.
        """
        assumed = impairments._replace(cfo=self.cfo_correction.assumed_after(impairments.worst_cfo), cfo_spread=None)
        ici = tf.reduce_max(oscillator_ici(assumed.cfo, self.spec.grid.fft_size, assumed.phase_noise))
        csi_error = self.csi.relative_error(assumed)
        return ici + (self.propagation.interference + csi_error)

    def warnings(self, no: float) -> Iterator[str]:
        """Yield the warnings about the channel that apply at this noise variance."""
        if self.spec.precision == "single" and (warning := rounding_warning(no / self.spec.strongest_power)):
            yield warning
