"""Keeps a layer that several hold one layer, when each of them is rebuilt from its own config.

``clone_model`` and ``from_config`` rebuild a model layer by layer, and a detector's config has its encoder inside.
Only a ``.keras`` file records that the two encoders are the same.
"""

import weakref
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

_holder: ContextVar["Origin | None"] = ContextVar("holder", default=None)


class Origin(str):
    """A layer's name in its config, which remembers the layer's latest clone. In a file it is plain text."""

    latest: Callable[[], Any] = staticmethod(lambda: None)
    holders: set[int]

    @classmethod
    def of(cls, layer: Any) -> "Origin":
        """The name of this layer."""
        if vars(layer).get("_origin") != layer.name:
            vars(layer)["_origin"] = cls(layer.name)
        return vars(layer)["_origin"]

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self

    def __reduce__(self) -> tuple:
        return str, (str(self),)


def clone(name: Any, make: Callable[[], Any]) -> Any:
    """A new layer; or, inside another's config, the latest clone if that other layer has not had it yet."""
    if not isinstance(name, Origin):
        return make()
    holder, layer = _holder.get(), name.latest()
    if holder is None or layer is None or id(holder) in name.holders:
        token = _holder.set(name)
        try:
            layer = make()
        finally:
            _holder.reset(token)
        name.latest, name.holders = weakref.ref(layer), set()
    name.holders.add(id(holder))
    return layer
