"""Chooses a link's channel kind, precoder, receiver and detector from its arguments."""

from typing import NamedTuple

from ..._support.parts import Part, check_arguments_are_read
from ..channel.kinds import CHANNELS, ChannelKind
from ..codes import Code
from ..detector.algorithms import DETECTORS, Detector
from ..detector.keys import FrontEndKeys
from ..detector.receivers import RECEIVERS, Receiver
from ..precoding.precoders import PRECODERS, Precoder


class LinkParts(NamedTuple):
    """The parts that a link's arguments choose. A channel that is given as a model has no kind."""

    channel: ChannelKind | None
    precoder: Precoder
    receiver: Receiver
    detector: Detector
    code: Code


def choose_parts(
    channel_model: object,
    precoder: object,
    receiver: object,
    detector: object,
    code: Code,
    keys: dict[str, object],
    extra_keys: dict[str, object],
    defaults: dict[str, object],
) -> LinkParts:
    """Return the parts with the values of their keys.

    ``keys`` are in the link's signature, which gives them their ``defaults``, and ``extra_keys`` are not.
    """
    given = {name: value for name, value in keys.items() if value is not None} | extra_keys
    channel_part = None
    if isinstance(channel_model, str) or CHANNELS.listed(channel_model) is not None:
        channel_part = CHANNELS.find("channel_model", channel_model).with_arguments(given)
    precoder_part = PRECODERS.find("precoder", precoder).with_arguments(given)
    receiver_part = RECEIVERS.find("receiver", receiver).with_arguments(given)
    if keys["backend"] is None and FrontEndKeys.backend in receiver_part.keys:
        # Only a layer has this value, so the key's own check does not know it.
        receiver_part = receiver_part.configured({FrontEndKeys.backend: None})
    detector_part = DETECTORS.find("detector", detector)
    in_use: list[Part] = [
        part for part in (channel_part, precoder_part.plugin and precoder_part, receiver_part) if part
    ]
    # A user's own receiver runs in TensorFlow, so asking for that back end is no mistake.
    changed = [name for name, value in keys.items() if value not in (defaults[name], "tensorflow")]
    if receiver_part.uses_detector:
        detector_part = detector_part.with_arguments(given)
        in_use.append(detector_part)
    elif detector_part.name != defaults["detector"]:
        changed.append("detector")
    check_arguments_are_read("RSSCMALink", in_use, extra_keys, changed)
    return LinkParts(channel_part, precoder_part, receiver_part, detector_part, code)
