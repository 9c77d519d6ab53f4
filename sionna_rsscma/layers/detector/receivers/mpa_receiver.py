"""The receivers that `RSSCMADetector` runs: the MPA, and a way to deal with the common layer."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...._support.keys import Key
from ...._support.values import Count, OneOf, to_flag
from ....system.options import BACKENDS, MPA_RULES
from .receiver import Receiver

if TYPE_CHECKING:
    import tensorflow as tf

    from ....system.frame.layout import FrameLayout
    from ...encoder import RSSCMAEncoder
    from ..engine import Engine
    from ..observation import Observation


def _without_private_blocks(point: Any) -> str | None:
    return None if point.layout.num_private_blocks else f"alpha = {point.settings.alpha:g}, which has no private layer"


def _without_cfo(point: Any) -> str | None:
    if point.removes_cfo:
        return "a link with cfo_correction, which takes the CFO to be gone"
    return None if point.largest_cfo or point.settings.cfo_correction == "pilots" else "cfo = 0"


def _without_leakage(point: Any) -> str | None:
    return None if point.settings.phase_noise else _without_cfo(point)


class MPAReceiver(Receiver):
    """The MPA on the private layer, with nothing cancelled. That is every receiver on a frame without joint blocks.

    The detector calls `cancel`, `pass_messages` and `common_logits` in turn. XLA compiles the first and the last
    together with their neighbours; the middle one may call the CPU kernel, which XLA cannot.
    """

    mpa = Key(MPA_RULES[0], OneOf(MPA_RULES), "The MPA's rule", analysis="ignores")
    num_iter = Key(10, Count(1, 10_000), "MPA iterations", analysis="ignores", unused_when=_without_private_blocks)
    ici_aware = Key(False, to_flag, "Count the leakage as noise", unused_when=_without_leakage)
    leakage_iter = Key(
        0,
        Count(0, 20),
        "Further passes that [cancel the CFOs' leakage](uplink.md#cancelling-leakage). It implies `ici_aware`",
        unused_when=_without_cfo,
        warns_if_always_unused=True,
    )
    backend = Key(
        "auto",
        OneOf(("auto", *BACKENDS)),
        "What runs the MPA and the [decoder](layers.md#back-ends); `auto` is Numba unless there is a GPU",
        section="method",
        effort=True,
        analysis="ignores",
    )

    needs_bits = False
    takes_common_decoder = False
    # It subtracts a decision, whose cost to the private layer no gradient shows.
    decides_common = False
    # Its tables of likelihoods have an axis for the common symbol.
    lists_common_symbol = False

    def check(self, frame: FrameLayout) -> None:
        from ....system.codebook.codewords import check_combinations

        if self.lists_common_symbol and frame.num_joint_blocks:
            remedy = 'That counts the common symbol; use receiver = "sic".'
            check_combinations(frame.codebook.size, frame.codebook.max_degree + 1, remedy)

    def build(self, encoder: RSSCMAEncoder, common_decoder: Callable[[], Any] | None) -> Any:
        from ...core.kernel_calls import fastest_backend
        from ..detector import RSSCMADetector

        return RSSCMADetector(
            encoder,
            self.name,
            self.mpa,
            self.num_iter,
            ici_aware=self.ici_aware,
            leakage_iter=self.leakage_iter,
            common_decoder=common_decoder() if common_decoder and self.takes_common_decoder else None,
            backend=fastest_backend(self.backend),
            precision=encoder.precision,
        )

    def cancel(self, seen: Observation) -> Observation:
        """Subtract what is known of the common layer before any message is passed."""
        return seen

    def pass_messages(self, seen: Observation, engine: Engine, is_last: bool) -> tuple[tf.Tensor, tf.Tensor | None]:
        """The common logits so far, and the MPA's output."""
        return seen.common, engine.private_logits(seen, is_last)

    def common_logits(self, common: tf.Tensor, logits: tf.Tensor, engine: Engine) -> tf.Tensor:
        """The final common logits, from what `pass_messages` gave."""
        return common
