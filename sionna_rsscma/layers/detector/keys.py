"""The keys of `RSSCMADetector` that do not depend on its multi-user detector."""

from typing import Protocol

from ..._support.keys import Key, Keyed
from ..._support.values import Count, OneOf, to_flag
from ...system.link_rules import LinkFacts
from ...system.options import BACKENDS


class _Point(Protocol):
    """What these keys ask of a config's point."""

    facts: LinkFacts
    largest_cfo: float
    has_phase_noise: bool


def _without_cfo(point: _Point) -> str | None:
    if point.facts.removes_cfo:
        return point.facts.unused_settings()["leakage_iter"]
    # An estimate of a zero CFO is not zero.
    return None if point.largest_cfo or point.facts.cfo_correction == "pilots" else "cfo = 0"


def _without_ici(point: _Point) -> str | None:
    return None if point.has_phase_noise else _without_cfo(point)


class FrontEndKeys(Keyed):
    """The keys that every built-in receiver reads."""

    role = "receiver"

    ici_aware = Key(
        False,
        to_flag,
        "Count the inter-carrier interference (ICI) as noise",
        analysis="reads",
        unused_when=_without_ici,
        warns_if_always_unused=True,
    )
    leakage_iter = Key(
        0,
        Count(0, 20),
        "The number of further detector passes that [cancel the "
        "ICI](uplink.md#cancelling-inter-carrier-interference) of the CFOs. It implies `ici_aware`",
        unused_when=_without_cfo,
        warns_if_always_unused=True,
    )
    backend = Key(
        "auto",
        OneOf(("auto", *BACKENDS)),
        "The [back end](layers.md#back-ends) of the detector. `auto` chooses the faster one: TensorFlow on a GPU, and "
        "on a CPU mostly Numba. With a code, `tensorflow` also puts Sionna's LDPC decoder in place of the layered one",
        section="method",
        effort=True,
        analysis="ignores",
    )
