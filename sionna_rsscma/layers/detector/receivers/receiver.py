"""The interface of a receiver, and the registry that lists the receivers."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from ...._support.parts import F, Part, Registry
from ..cancellation import Cancellation

if TYPE_CHECKING:
    import tensorflow as tf

    from ....system.frame import FrameLayout
    from ...encoder import RSSCMAEncoder
    from ..algorithms import Detector

# Builds the decoder of the common stream. A link without a code has none.
MakeDecoder: TypeAlias = Callable[[], Callable] | None


class DetectorLayer(Protocol):
    """What a link needs of the layer that turns its received grid into LLRs. It is called as `RSSCMADetector` is."""

    @property
    def reads_cfo(self) -> bool:
        """Whether the call's ``cfo`` has an effect."""

    @property
    def reads_phase_noise(self) -> bool:
        """Whether the call's ``phase_noise`` has an effect."""

    @property
    def reads_prior(self) -> bool:
        """Whether the call takes a ``prior``."""

    @property
    def calls_kernel(self) -> bool:
        """Whether it is known to call a CPU kernel, which XLA cannot compile."""

    @property
    def is_built_for_each_share(self) -> bool:
        """Whether the call's ``private_share`` must be a constant, because the detector is built anew for each."""

    def operations(self, num_rx_ant: int = 1) -> float:
        """Return the real multiplications and additions for one block at one receiver, or NaN if they are not known."""

    def warn_of_floor(self, num_rx_ant: int) -> None:
        """Warn, once, if it is known to have an error floor with this many receive antennas."""

    def __call__(self, *arguments: Any, **named_arguments: Any) -> tf.Tensor:
        """Return the LLRs, [batch, num_rx, 1, frame.num_bits]."""


class Receiver(Part):
    """Builds the `DetectorLayer` of a link. The defaults here describe a layer of which nothing is known.

    Attributes:
        uses_detector: Whether it runs the multi-user detector that the key ``detector`` names.
        cancellation: What it is known to do about the common stream.
    """

    role = "receiver"
    factory_arguments = ("encoder",)
    uses_detector = False
    cancellation = Cancellation

    @property
    def uses_cfo(self) -> bool:
        """Whether it may use a CFO that it is given."""
        return True

    @property
    def cancels_ici(self) -> bool:
        """Whether it is known to cancel inter-carrier interference."""
        return False

    @property
    def requested_backend(self) -> str | None:
        """The back end that its keys ask for, which the link's decoders follow. None leaves the choice to the link."""
        return None

    def check(self, frame: FrameLayout, detector: Detector) -> None:
        """Raise `ValueError` for a frame that it cannot detect."""

    def warning(self, frame: FrameLayout, detector: Detector, num_antennas: int) -> str | None:
        """Return the `Detector.warning` of the detector that it runs on this frame."""
        return None

    def build(self, encoder: RSSCMAEncoder, detector: Detector, make_common_decoder: MakeDecoder) -> DetectorLayer:
        """Return the layer that detects this encoder's frames."""
        raise NotImplementedError


class _UsersReceiver(Receiver):
    """A receiver from a plugin."""

    def build(self, encoder: RSSCMAEncoder, detector: Detector, make_common_decoder: MakeDecoder) -> DetectorLayer:
        from ..plugin import PluginDetector

        assert self.plugin is not None
        return PluginDetector(self.plugin, self.chosen, encoder)


RECEIVERS = Registry(Receiver, _UsersReceiver)


def register_receiver(name: str, *, replace: bool = False) -> Callable[[F], F]:
    """Return a decorator that gives your own receiver a name, for ``receiver`` in `RSSCMALink` and in `eval`.

    Put the decorator on a factory. The factory gets the `RSSCMAEncoder`, and also ``precision`` if its signature names
    that. Each further argument becomes a key called ``name.argument``. The factory returns a function, which gets:

    - ``y``, the received grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size];
    - ``h_hat``, the channel, [batch, num_rx, num_rx_ant, num_tx, num_streams, num_ofdm_symbols, fft_size], where
      num_streams is J + 1 in a precoded downlink, and else 1;
    - ``err_var``, the variance of the error in ``h_hat``, which broadcasts to its shape;
    - ``no``, the noise variance, a scalar;
    - and those of ``private_share``, ``cfo``, ``phase_noise``, ``bits`` and ``prior`` that its signature names.

    That function returns the LLRs ``log P(b = 1 | y) - log P(b = 0 | y)``, as [batch, num_rx, 1, frame.num_bits].
    If you need no more than one block at a time, `register_detector` is simpler.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.

    Example:
        >>> import sionna_rsscma as rs
        >>> @rs.register_receiver("hasty")
        ... def hasty(encoder, passes=2):
        ...     return rs.RSSCMADetector(encoder, mpa="max-log", num_iter=passes)
        >>> rs.RSSCMALink(receiver="hasty", **{"hasty.passes": 1})(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    return RECEIVERS.register(name, replace)
