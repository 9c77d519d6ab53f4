"""Converts constructor arguments to plain data and back, for ``.keras`` files.

This package's objects and Sionna's grids are stored by their arguments. Sionna's channel models do not keep theirs, so
they are stored by their attributes. Loading builds nothing but Sionna objects and registered classes.

``clone_model`` and ``from_config`` rebuild a model layer by layer, and a detector's config has its encoder inside. Only
a ``.keras`` file records that the two encoders are the same, so `clone` keeps such a shared layer as one.
"""

import base64
import inspect
import os
import sys
import weakref
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import fields
from typing import Any, ClassVar, Self, TypeAlias

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import Object
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ...codebook import Codebook
from ...system.channel.profile import ChannelProfile
from .assignment import Sealed

# Keras's form of a saved object. Its values are the arguments of any class.
Config: TypeAlias = dict[str, Any]

register = keras.saving.register_keras_serializable("sionna_rsscma")
_KIND = "rsscma_kind"
_GRID_SIZES = (
    "num_ofdm_symbols",
    "fft_size",
    "subcarrier_spacing",
    "num_tx",
    "num_streams_per_tx",
    "cyclic_prefix_length",
    "num_guard_carriers",
    "dc_null",
)


def load_model(path: str | os.PathLike[str], **kwargs: object) -> keras.Model:
    """Load a Keras model that has layers of this package, as `keras.saving.load_model` does.

    Args:
        path: The ``.keras`` file.
        kwargs: Further arguments for `keras.saving.load_model`.

    Example:
        >>> from sionna_rsscma import IQImbalance
        >>> keras.Sequential([keras.Input([8], dtype="complex64"), IQImbalance(1, 5)]).save("radio.keras")
        >>> load_model("radio.keras").layers[0].get_config()["phase_deg"]
        5.0
    """
    return keras.saving.load_model(path, **kwargs)


class Saved(Sealed):
    """Base class of the objects besides layers that a ``.keras`` file can hold, such as frames and channel models.

    A subclass lists its constructor's arguments in ``_ARGUMENTS``, and keeps each as an attribute of that name.
    """

    _ARGUMENTS: ClassVar[tuple[str, ...]] = ()

    def get_config(self) -> Config:
        """Return the constructor's arguments as plain data, for saving."""
        return {name: to_plain(getattr(self, name)) for name in self._ARGUMENTS}

    @classmethod
    def from_config(cls, config: Config) -> Self:
        """Build the object from the result of `get_config`."""
        return cls(**from_plain_values(config))


def to_plain(value: object) -> object:
    """Return JSON data from which `from_plain` can build the value again."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, np.ndarray | tf.Tensor | tf.Variable):
        array = np.asarray(value)
        data = base64.b64encode(array.tobytes()).decode()
        kind = "array" if isinstance(value, np.ndarray) else "tensor"
        return {_KIND: kind, "dtype": array.dtype.str, "shape": list(array.shape), "data": data}
    if isinstance(value, Codebook):
        return {_KIND: "codebook", **value.to_dict()}
    if isinstance(value, ChannelProfile):
        stated = {one.name: getattr(value, one.name) for one in fields(ChannelProfile)}
        return {_KIND: "channel_profile", "fields": stated}
    if isinstance(value, ResourceGrid):
        return {_KIND: "grid", **_grid_to_plain(value)}
    if hasattr(value, "get_config"):
        # Keras marks an object as shared on meeting it again, which is too late for a config inside another.
        if isinstance(value, keras.Layer):
            keras.saving.serialize_keras_object(value)
        return keras.saving.serialize_keras_object(value)
    if isinstance(value, Object) and type(value).__module__.startswith("sionna.phy."):
        return {_KIND: "sionna", **_sionna_to_plain(value)}
    raise TypeError(
        f"A {type(value).__name__} cannot be saved with a model. Give its class get_config and from_config, and "
        "register it with keras.saving.register_keras_serializable; or save the model without the layer that holds it."
    )


def from_plain(plain: object) -> object:
    """Build a value from the result of `to_plain`."""
    if isinstance(plain, list | tuple):
        return [from_plain(item) for item in plain]
    if not isinstance(plain, dict):
        return plain
    kind = plain.get(_KIND)
    if kind in ("array", "tensor"):
        array = np.frombuffer(base64.b64decode(plain["data"]), plain["dtype"]).reshape(plain["shape"]).copy()
        return array if kind == "array" else tf.constant(array)
    if kind == "codebook":
        return Codebook.from_dict(plain)
    if kind == "channel_profile":
        return ChannelProfile(**plain["fields"])
    if kind == "grid":
        pattern = PilotPattern(from_plain(plain["mask"]), from_plain(plain["pilots"]), precision=plain["precision"])
        return ResourceGrid(**from_plain_values(plain["sizes"]), pilot_pattern=pattern, precision=plain["precision"])
    if kind == "sionna":
        return _sionna_from_plain(plain)
    return keras.saving.deserialize_keras_object(plain)


def from_plain_values(config: Config) -> Config:
    """Apply `from_plain` to each value of a config."""
    return {name: from_plain(value) for name, value in config.items()}


def _grid_to_plain(grid: ResourceGrid) -> Config:
    return {
        "sizes": {name: np.asarray(getattr(grid, name)).tolist() for name in _GRID_SIZES},
        "mask": to_plain(grid.pilot_pattern.mask.numpy().astype(bool)),
        "pilots": to_plain(grid.pilot_pattern.pilots),
        "precision": grid.precision,
    }


def _sionna_to_plain(value: Object) -> Config:
    methods = {name: item.__name__ for name, item in vars(value).items() if inspect.ismethod(item)}
    try:
        attributes = {name: to_plain(item) for name, item in vars(value).items() if name not in methods}
    except TypeError as error:
        raise TypeError(
            f"Sionna's {type(value).__name__} holds more than numbers, so it cannot be saved with a model. Save the "
            "encoder and the detector without the channel."
        ) from error
    return {
        "module": type(value).__module__,
        "class": type(value).__name__,
        "attributes": attributes,
        "methods": methods,
    }


def _sionna_from_plain(plain: Config) -> Object:
    module = sys.modules.get(plain["module"]) if plain["module"].startswith("sionna.phy.") else None
    cls = getattr(module, plain["class"], None)
    if not (isinstance(cls, type) and issubclass(cls, Object)):
        raise ValueError(f"The saved model names {plain['module']}.{plain['class']}, which is not a Sionna class.")
    value: Object = object.__new__(cls)
    vars(value).update(from_plain_values(plain["attributes"]))
    vars(value).update({name: getattr(value, method) for name, method in plain["methods"].items()})
    return value


_holder: ContextVar["Origin | None"] = ContextVar("holder", default=None)


class Origin(str):
    """A layer's name in its config, which remembers the layer's latest clone. In a file it is plain text."""

    latest: Callable[[], keras.Layer | None] = staticmethod(lambda: None)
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
