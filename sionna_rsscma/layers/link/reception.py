"""The middle of a link: the channel and the oscillators, the CFO correction and the receiver's CSI, in that order."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import tensorflow as tf

from ..._support.user_warnings import warn_user
from ...system.channel.isi import in_db, isi_level
from ...system.link_rules import LinkFacts
from ..channel.draw_check import DrawCheck
from ..channel.draws import Draw, Fading
from ..channel.impairments import Impairments
from ..channel.oscillator import oscillator_ici
from ..core.devices import rounding_warning
from .antennas import Sent
from .arguments import LinkArguments
from .cfo_correction import choose_cfo_correction
from .csi import choose_csi
from .frequency_domain import FrequencyDomain
from .propagation import ChannelSpec, Propagation
from .time_domain import TimeDomain


class Received(NamedTuple):
    """What the detector is given: the grid, the channel with its error variance, and the CFO assumed to remain."""

    y: tf.Tensor
    h_hat: tf.Tensor
    err_var: tf.Tensor
    cfo: tf.Tensor


class Reception:
    """Chooses the three parts between the sent grid and the detector, and chains them.

    Attributes:
        propagation: The channel, in the domain that suits it.
        cfo_correction: What the receiver does about the CFO.
        csi: What the receiver knows of the channel.
    """

    def __init__(self, spec: ChannelSpec, facts: LinkFacts, arguments: LinkArguments) -> None:
        self.spec = spec
        self._facts = facts
        if spec.statistics is not None:
            if spec.statistics.ends is not None:
                spec.check_ends(spec.statistics.ends)
            for message in (*spec.normalization.warnings(spec.statistics), *spec.statistics.warnings()):
                warn_user(message)
        self.propagation = _choose_domain(spec, facts, arguments.maximum_delay_spread)
        self.cfo_correction = choose_cfo_correction(facts, self.propagation)
        self.csi = choose_csi(facts.csi, self.propagation, arguments.interpolation, arguments.phase_noise)
        self._draw_check = DrawCheck(
            spec.channel,
            spec.normalization,
            spec.grid.cyclic_prefix_length,
            self.propagation.sampler.sampling_frequency,
            needs_delays=facts.csi == "ls" and arguments.interpolation == "lmmse",
        )

    @property
    def is_in_time(self) -> bool:
        """Whether the link runs on time samples."""
        return isinstance(self.propagation, TimeDomain)

    def check_draw(self, draw: Draw, no: tf.Tensor) -> dict[str, tf.Tensor]:
        """Return each warning about a draw that contradicts the statistics, with whether it applies."""
        return self._draw_check(draw, no / self.spec.path_gains.strongest)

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
        return ici + (self.propagation.interference(tf.cast(assumed.no, tf.float64)) + csi_error)

    def warnings(self, no: float) -> Iterator[str]:
        """Yield the warnings about the channel that apply at this noise variance."""
        relative = no / self.spec.strongest_power
        yield from (message for level, message in self.propagation.warnings() if relative < level)
        if self.spec.precision == "single" and (warning := rounding_warning(relative)):
            yield warning


def _choose_domain(spec: ChannelSpec, facts: LinkFacts, least_delay: float) -> Propagation:
    """Return the time domain if it is asked for, or if multipath past the cyclic prefix needs it."""
    if facts.needs_time_domain:
        return TimeDomain(spec, least_delay)
    statistics, prefix = spec.statistics, spec.grid.cyclic_prefix_length
    if statistics is None or statistics.last_delay <= prefix or not statistics.takes_any_steps:
        return FrequencyDomain(spec)
    time_domain = TimeDomain(spec, least_delay)
    # Sinc tails are an artefact of sampling. If they cause most of the interference, the time domain is no better.
    if 2 * isi_level(statistics.delays, statistics.powers, prefix, spec.grid.fft_size) < time_domain.isi:
        return FrequencyDomain(spec)
    warn_user(
        f"The channel lasts {statistics.last_delay:.3g} samples and the cyclic prefix {prefix}, which causes "
        f"inter-symbol interference {in_db(time_domain.isi)}. The link runs in the time domain to include it. A cyclic "
        f'prefix of {math.ceil(statistics.last_delay)} avoids the interference, and domain = "time" ends this warning.'
    )
    return time_domain
