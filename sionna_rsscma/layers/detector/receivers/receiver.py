"""What a link needs of a receiver, and how one is listed."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...._support.parts import F, Part, Registry

if TYPE_CHECKING:
    from ....system.frame.layout import FrameLayout
    from ...encoder import RSSCMAEncoder


class Receiver(Part):
    """Builds the detector of a link."""

    role = "receiver"
    factory_arguments = ("encoder",)

    def check(self, frame: FrameLayout) -> None:
        """Raise `ValueError` for a frame that it cannot detect."""

    def build(self, encoder: RSSCMAEncoder, common_decoder: Callable[[], Any] | None) -> Any:
        """A layer that is called as `RSSCMADetector` is. With a code, ``common_decoder`` builds one."""
        raise NotImplementedError


class _UsersReceiver(Receiver):
    """Your own."""

    def build(self, encoder: RSSCMAEncoder, common_decoder: Callable[[], Any] | None) -> Any:
        from ..plugin import PluginDetector

        assert self.plugin is not None
        return PluginDetector(self.plugin, self.chosen, encoder)


RECEIVERS = Registry(Receiver, _UsersReceiver)


def register_receiver(name: str, *, replace: bool = False) -> Callable[[F], F]:
    """A decorator that makes a detector of your own a value of ``receiver``, in `RSSCMALink` and in `eval`.

    The factory gets the `RSSCMAEncoder`, and ``precision`` if it names that. Its further arguments become the keys
    ``name.argument``. It returns any callable on tensors, which gets:

    - ``y`` [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size];
    - ``h_hat`` [batch, num_rx, num_rx_ant, num_tx, 1, num_ofdm_symbols, fft_size], and ``err_var``, which broadcasts
      to it;
    - ``no``, a scalar;
    - and those of ``private_share``, ``cfo``, ``phase_noise``, ``bits`` and ``prior`` that its signature names.

    That gives the LLRs ``log P(b = 1 | y) - log P(b = 0 | y)``, as [batch, num_rx, 1, frame.num_bits].

    Args:
        name: A letter, and then letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. The same definition may always be run again.

    Example:
        >>> import sionna_rsscma as rs
        >>> @rs.register_receiver("hasty")
        ... def hasty(encoder, passes=2):
        ...     return rs.RSSCMADetector(encoder, mpa="max-log", num_iter=passes)
        >>> rs.RSSCMALink(receiver="hasty", **{"hasty.passes": 1})(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    return RECEIVERS.register(name, replace)
