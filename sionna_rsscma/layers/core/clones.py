"""Keeps a layer that several others share as one layer, when each of those is rebuilt from its own config.

``clone_model`` and ``from_config`` rebuild a model layer by layer, and a detector's config has its encoder inside.
Only a ``.keras`` file records that the two encoders are the same.
"""

import weakref
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import keras

_holder: ContextVar["Origin | None"] = ContextVar("holder", default=None)


class Origin(str):
    """A layer's name in its config, which remembers the layer's latest clone. In a file it is plain text."""

    latest: Callable[[], Any] = staticmethod(lambda: None)
    holders: set[int]

    @classmethod
    def of(cls, layer: keras.Layer) -> "Origin":
        """Return the name of this layer as an `Origin`."""
        if vars(layer).get("_origin") != layer.name:
            vars(layer)["_origin"] = cls(layer.name)
        return vars(layer)["_origin"]

    def __deepcopy__(self, memo: dict) -> "Origin":
        return self

    def __reduce__(self) -> tuple:
        return str, (str(self),)


def clone(name: str | None, make: Callable[[], keras.Layer]) -> keras.Layer:
    """Return a new layer from ``make``.

    Inside another layer's config, reuse the latest clone if that layer has not had it.
    """
    if not isinstance(name, Origin):
        return make()
    holder = _holder.get()
    layer = name.latest()
    if holder is None or layer is None or id(holder) in name.holders:
        token = _holder.set(name)
        try:
            layer = make()
        finally:
            _holder.reset(token)
        name.latest = weakref.ref(layer)
        name.holders = set()
    name.holders.add(id(holder))
    return layer
