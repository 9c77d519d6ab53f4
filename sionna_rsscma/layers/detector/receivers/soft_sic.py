"""Soft SIC."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .mpa_receiver import MPAReceiver
from .receiver import register_receiver

if TYPE_CHECKING:
    import tensorflow as tf

    from ..engine import Engine
    from ..observation import Observation


@register_receiver("soft-sic")
class SoftSIC(MPAReceiver):
    """Subtracts the common symbol's posterior mean, and counts its variance as noise."""

    lists_common_symbol = takes_common_decoder = True

    def pass_messages(self, seen: Observation, engine: Engine, is_last: bool) -> tuple[tf.Tensor, tf.Tensor | None]:
        logits = engine.joint_logits(seen, iterate=False)
        if engine.decodes_in_kernel:
            seen = _with_joint_blocks(engine, seen, logits)
            seen = engine.compiled(_subtract)(seen, engine.decoded(seen))
        else:
            seen = engine.compiled(_cancel_softly)(seen, logits)
        return super().pass_messages(seen, engine, is_last)


def _with_joint_blocks(engine: Engine, seen: Observation, logits: tf.Tensor) -> Observation:
    return seen._replace(common=engine.with_joint_blocks(seen.common, logits))


def _subtract(engine: Engine, seen: Observation, posterior: tf.Tensor) -> Observation:
    return seen.without(*seen.moments(posterior))


def _cancel_softly(engine: Engine, seen: Observation, logits: tf.Tensor) -> Observation:
    seen = _with_joint_blocks(engine, seen, logits)
    return _subtract(engine, seen, engine.decoded(seen))
