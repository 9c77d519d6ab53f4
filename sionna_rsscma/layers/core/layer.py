"""The base class that makes a Keras layer behave like a Sionna block."""

import weakref
from collections.abc import Callable
from typing import Any, ClassVar

import keras
import numpy as np
from sionna.phy import config, dtypes

from ..._support import checks
from ..._support.user_warnings import warn_user
from ..._support.versions import require_tensorflow_backend
from .clones import Origin, clone
from .compiling import without_autograph
from .randomness import create_generator
from .saving import from_plain_values, register, to_plain
from .tensors import is_variable
from .types import Variable

_KERAS_ARGUMENTS = ("name", "trainable", "dtype", "autocast", "activity_regularizer", "input_shape", "input_dim")
_PRECISIONS = {"float32": "single", "complex64": "single", "float64": "double", "complex128": "double"}


def split_keras_arguments(kwargs: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Separate a constructor's further arguments into those for Keras, and the keys of the layer's parts."""
    for_keras = {name: value for name, value in kwargs.items() if name in _KERAS_ARGUMENTS}
    return for_keras, {name: value for name, value in kwargs.items() if name not in _KERAS_ARGUMENTS}


class PhyLayer(keras.layers.Layer):
    """A Keras layer that has Sionna's ``precision``, and takes Python numbers, NumPy arrays and tensors as inputs.

    Args:
        arguments: The arguments of the subclass's constructor, which become its config. A variable among them can still
            be assigned and trained, and is one of the layer's weights.
        precision: ``"single"``, ``"double"``, or None for Keras's ``dtype`` or ``sionna.phy.config.precision``.
    """

    # The arguments that may be assigned later as attributes, each with the name of the method that checks it.
    _ASSIGNABLE: ClassVar[dict[str, str]] = {}
    _fixed_names: frozenset[str] = frozenset()

    def __init__(self, arguments: dict[str, Any], precision: str | None, **kwargs: Any) -> None:
        require_tensorflow_backend()
        precision = _precision(precision, kwargs.get("dtype"))
        real = dtypes[precision]["tf"]["rdtype"]
        super().__init__(**{**kwargs, "dtype": real.name, "autocast": False})
        self.precision = precision
        self.rdtype = real
        self.cdtype = dtypes[precision]["tf"]["cdtype"]
        # Keras would refuse a positional float, and round the others to single precision.
        self._allow_non_tensor_positional_args = True
        self._convert_input_args = False
        # Behind a function, the arguments are out of reach of Keras's tracking of attributes.
        self._arguments: Callable[[], dict[str, Any]] = lambda: arguments
        for name, value in arguments.items():
            self._hold(name, value)
        self.built = True
        create_generator()

    def _hold(self, name: str, value: object) -> None:
        if hasattr(self, f"held_{name}"):
            self._tracker.untrack(getattr(self, f"held_{name}"))
            object.__delattr__(self, f"held_{name}")
        if is_variable(value) and not isinstance(self, HeldVariable):
            setattr(self, f"held_{name}", HeldVariable.of(value))

    def _seal(self, still_assignable: tuple[str, ...] = ()) -> None:
        """End the constructor. From now on, assigning an argument that can no longer take effect gives a warning."""
        self._fixed_names = frozenset(self._arguments()).difference(still_assignable)

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._ASSIGNABLE:
            value = self._arguments()[name] = getattr(self, self._ASSIGNABLE[name])(value)
            self._hold(name, value)
            object.__setattr__(self, name, value)
            return
        if name in self._fixed_names:
            warn_user(f"{name} is fixed once the {type(self).__name__} is built. To change it, build a new layer.")
        super().__setattr__(name, value)

    @without_autograph
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return super().__call__(*args, **kwargs)

    def get_config(self) -> dict[str, Any]:
        """Return the constructor's arguments as plain data, for saving."""
        arguments = {name: to_plain(getattr(self, f"held_{name}", value)) for name, value in self._arguments().items()}
        return {"name": Origin.of(self), "trainable": self.trainable, "precision": self.precision, **arguments}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "PhyLayer":
        """Build the layer from the result of `get_config`."""

        def make() -> PhyLayer:
            values = from_plain_values(config)
            arguments = {
                name: item.variable if isinstance(item, HeldVariable) else item for name, item in values.items()
            }
            return cls(**arguments | {"name": str(config["name"])} if "name" in config else arguments)

        return clone(config.get("name"), make)


@register
class HeldVariable(PhyLayer):
    """Wraps a user's variable as a layer. All layers that are given it then share one weight, also after loading."""

    _of_variable: ClassVar[weakref.WeakValueDictionary] = weakref.WeakValueDictionary()

    def __init__(self, value: Any, is_trainable: bool = True, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__({}, precision, **kwargs)
        if not is_variable(value):
            value = keras.Variable(value, dtype=value.dtype.name, trainable=is_trainable)
        object.__setattr__(self, "variable", value)
        # A Keras variable around a TensorFlow one shares its storage.
        is_keras = isinstance(value, keras.Variable)
        self.weight = value if is_keras else keras.Variable(value, dtype=value.dtype.name, trainable=value.trainable)
        self._of_variable[id(value)] = self

    @classmethod
    def of(cls, variable: Variable) -> "HeldVariable":
        """Return the one holder of this variable."""
        return cls._of_variable.get(id(variable)) or cls(variable)

    def get_config(self) -> dict[str, Any]:
        state = {"value": to_plain(np.asarray(self.weight.numpy())), "is_trainable": self.weight.trainable}
        return super().get_config() | state


def _precision(precision: str | None, dtype: Any) -> str:
    if precision is not None:
        precision = checks.choice("precision", precision, dtypes)
    if dtype is None:
        return precision or config.precision
    name = (
        dtype["config"]["name"]
        if isinstance(dtype, dict)
        else getattr(dtype, "name", getattr(dtype, "__name__", dtype))
    )
    if name not in _PRECISIONS or precision not in (None, _PRECISIONS[name]):
        raise ValueError(
            f"dtype={name!r} does not fit precision={precision or config.precision!r}. Leave dtype out, and give "
            "precision='single' or 'double'."
        )
    return _PRECISIONS[name]
