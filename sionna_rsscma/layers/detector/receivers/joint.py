"""Joint detection of both layers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .mpa_receiver import MPAReceiver
from .receiver import register_receiver

if TYPE_CHECKING:
    import tensorflow as tf

    from ..engine import Engine
    from ..observation import Observation


@register_receiver("joint")
class Joint(MPAReceiver):
    """Sums the common symbol out inside the MPA."""

    lists_common_symbol = True

    def pass_messages(self, seen: Observation, engine: Engine, is_last: bool) -> tuple[tf.Tensor, tf.Tensor]:
        return seen.common, engine.joint_logits(seen)

    def common_logits(self, common: tf.Tensor, logits: tf.Tensor, engine: Engine) -> tf.Tensor:
        return engine.with_joint_blocks(common, logits)
