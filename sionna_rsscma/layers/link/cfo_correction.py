"""What the receiver does about the carrier frequency offset (CFO): one class for each ``cfo_correction``."""

from typing import NamedTuple

import tensorflow as tf

from ...system.link_rules import LinkFacts
from ..radio.offset import CFOCorrector
from ..receiver.cfo_estimation import PilotCFOEstimator, PrefixCFOEstimator
from ..receiver.uplink_estimation import UplinkCFOEstimator
from .propagation import Propagation, TimeDomain


class Corrected(NamedTuple):
    """The received grid ``y``, the CFO that really remains in it, and the CFO that the receiver assumes to remain."""

    y: tf.Tensor
    true_cfo: tf.Tensor
    assumed_cfo: tf.Tensor


class CFOCorrection:
    """Base class, and the choice ``"none"``: the signal stays as it is, and the receiver is told the CFO.

    Attributes:
        max_cfo: The CFO up to which the estimate is unambiguous, or None if nothing is estimated.
    """

    max_cfo: float | None = None

    def __init__(self, propagation: Propagation) -> None:
        self._propagation = propagation

    def __call__(self, signal: tf.Tensor, cfo: tf.Tensor) -> Corrected:
        """Correct a signal that `Propagation.apply` returned, whose oscillators have the CFOs ``cfo``."""
        return Corrected(self._propagation.to_grid(signal), cfo, cfo)

    def assumed_after(self, cfo: tf.Tensor) -> tf.Tensor:
        """Return what the receiver assumes to remain of this CFO, if its estimates are exact."""
        return cfo


class KnownCFO(CFOCorrection):
    """Rotates the signal back by the true CFO. The subclasses use an estimate instead."""

    def __init__(self, propagation: Propagation) -> None:
        super().__init__(propagation)
        self._corrector = CFOCorrector(propagation.spec.grid, precision=propagation.spec.precision)

    def _estimate(self, signal: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        return cfo

    def __call__(self, signal: tf.Tensor, cfo: tf.Tensor) -> Corrected:
        estimate = self._estimate(signal, cfo)
        y = self._propagation.to_grid(self._corrector(signal, estimate))
        return Corrected(y, cfo - estimate, self.assumed_after(cfo))

    def assumed_after(self, cfo: tf.Tensor) -> tf.Tensor:
        return tf.zeros_like(cfo)


class FromPrefix(KnownCFO):
    """Rotates the time samples back by an estimate from the cyclic prefixes."""

    def __init__(self, propagation: Propagation) -> None:
        super().__init__(propagation)
        assert isinstance(propagation, TimeDomain)
        spec = propagation.spec
        self._estimator = PrefixCFOEstimator(spec.grid, propagation.num_samples_with_isi, precision=spec.precision)
        self.max_cfo = self._estimator.max_cfo

    def _estimate(self, signal: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        return self._estimator(signal)


class FromPilots(KnownCFO):
    """Rotates the signal back by an estimate from the pilots."""

    def __init__(self, propagation: Propagation) -> None:
        super().__init__(propagation)
        spec = propagation.spec
        self._estimator = PilotCFOEstimator(spec.grid, precision=spec.precision)
        self.max_cfo = self._estimator.max_cfo

    def _estimate(self, signal: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        return self._estimator(self._propagation.to_grid(signal))


class EachTransmitterFromPilots(CFOCorrection):
    """Estimates each transmitter's CFO for the channel estimator and the detector.

    No rotation could remove them all.
    """

    def __init__(self, propagation: Propagation) -> None:
        super().__init__(propagation)
        spec = propagation.spec
        self._estimator = UplinkCFOEstimator(spec.grid, precision=spec.precision)
        self.max_cfo = self._estimator.max_cfo

    def __call__(self, signal: tf.Tensor, cfo: tf.Tensor) -> Corrected:
        y = self._propagation.to_grid(signal)
        return Corrected(y, cfo, self._estimator(y))


_BY_NAME = {"none": CFOCorrection, "known": KnownCFO, "prefix": FromPrefix, "pilots": FromPilots}


def choose_cfo_correction(facts: LinkFacts, propagation: Propagation) -> CFOCorrection:
    """Return the correction that the link's ``cfo_correction`` names."""
    if facts.cfo_correction == "pilots" and not facts.can_derotate:
        return EachTransmitterFromPilots(propagation)
    return _BY_NAME[facts.cfo_correction](propagation)
