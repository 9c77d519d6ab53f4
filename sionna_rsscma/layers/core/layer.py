"""The base class that makes a Keras layer behave like a Sionna block."""

import inspect
import weakref
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, TypeVar

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config, dtypes

from ..._support import checks
from ..._support.environment import require_tensorflow_backend
from ..._support.plugins import KEY_OF_ROLE
from ..._support.settings import Group
from ..._support.spelling import Value, suggestion
from .assignment import Sealed, at_each_call, before_each_call, is_ours
from .compiling import without_autograph
from .devices import off_metal
from .randomness import create_generator
from .saving import Config, Origin, clone, from_plain_values, register, to_plain
from .tensors import TensorLike, Variable, is_variable

G = TypeVar("G", bound=Group)
_KERAS_ARGUMENTS = ("name", "trainable", "dtype", "autocast", "activity_regularizer", "input_shape", "input_dim")
_SET_BY_AN_EXPORT = ("train_function", "test_function", "predict_function")
_NUMBERS = (int, float, np.ndarray)
_PRECISIONS = {"float32": "single", "complex64": "single", "float64": "double", "complex128": "double"}


def split_keras_arguments(kwargs: Mapping[str, object]) -> tuple[dict[str, object], dict[str, object]]:
    """Separate a constructor's further arguments into those for Keras, and the keys of the layer's parts."""
    for_keras = {name: value for name, value in kwargs.items() if name in _KERAS_ARGUMENTS}
    return for_keras, {name: value for name, value in kwargs.items() if name not in _KERAS_ARGUMENTS}


def settings_of(layer: str, group: type[G], keys: Mapping[str, object], allowed: Collection[str]) -> G:
    """Return the settings that a layer's keyword arguments give. It takes the ``allowed`` keys, and a plugin's.

    A key of a channel or a plugin that is not in use is an error, because the caller has most likely forgotten to
    choose that part.
    """
    for name in keys:
        if "." not in name and name not in allowed:
            raise ValueError(f"{layer} has no argument {name!r}.{suggestion(name, allowed)}")
    settings = group.of(keys)
    for name in settings.changed:
        if ("." in name or "channel" in settings.about(name).only_for) and (part := settings.why_not_read(name)):
            raise ValueError(f"{layer} has no argument {name!r} with {part}.")
    return settings


def keys_of(settings: Group, names: Collection[str]) -> dict[str, Value]:
    """Return these keys with their values, and the keys of the plugins that they name, for a layer's config."""
    own = {key for plugin in settings.plugins if KEY_OF_ROLE[plugin.role] in names for key in plugin.defaults}
    of_plugins = {key: value for key, value in settings.plugin_keys.items() if key in own}
    return {**{name: getattr(settings, name) for name in names}, **of_plugins}


class PhyLayer(Sealed, keras.layers.Layer):
    """A Keras layer that has Sionna's ``precision``, and takes Python numbers, NumPy arrays and tensors as inputs.

    A setting that ``_ASSIGNABLE`` names may be assigned later, and the layer reads it through `_current`. Assigning any
    other setting raises `AttributeError`.

    Args:
        arguments: The arguments of the subclass's constructor, which become its config. A variable among them can still
            be assigned and trained, and is one of the layer's weights.
        precision: ``"single"``, ``"double"``, or None for Keras's ``dtype`` or ``sionna.phy.config.precision``.
    """

    # The arguments that may be assigned later as attributes, each with the name of the method that checks it.
    _ASSIGNABLE: ClassVar[dict[str, str]] = {}
    # The class name of the layer that passes this one its settings, if there is one.
    _owner: str | None = None

    def __init__(self, arguments: Config, precision: str | None, **kwargs: object) -> None:
        require_tensorflow_backend()
        precision = precision_of(precision, kwargs.get("dtype"))
        real = dtypes[precision]["tf"]["rdtype"]
        super().__init__(**{**kwargs, "dtype": real.name, "autocast": False})
        self._keras_names = frozenset((*vars(self), *dir(keras.layers.Layer), *_SET_BY_AN_EXPORT))
        self.precision = precision
        self.rdtype = real
        self.cdtype = dtypes[precision]["tf"]["cdtype"]
        # Keras would refuse a positional float, and round the others to single precision.
        self._allow_non_tensor_positional_args = True
        self._convert_input_args = False
        # Behind a function, the arguments are out of reach of Keras's tracking of attributes.
        self._arguments: Callable[[], Config] = lambda: arguments
        for name, value in arguments.items():
            self._hold(name, value)
        self.built = True
        create_generator()

    def _hold(self, name: str, value: object) -> None:
        """Count an argument among the layer's weights if it is a variable, in place of any earlier one."""
        if hasattr(self, f"held_{name}"):
            self._tracker.untrack(getattr(self, f"held_{name}"))
            object.__delattr__(self, f"held_{name}")
        if is_variable(value) and not isinstance(self, HeldVariable):
            keras.layers.Layer.__setattr__(self, f"held_{name}", HeldVariable.of(value))

    def _own_names(self) -> set[str]:
        parameters = inspect.signature(next(one for one in type(self).__mro__ if is_ours(one))).parameters
        return {*vars(self), *self._arguments(), *parameters}

    def _is_fixed(self, name: str) -> bool:
        return super()._is_fixed(name) and (name in self._arguments() or name not in self._keras_names)

    def _advice(self, name: str) -> str:
        if self._owner:
            return f"This layer gets its settings from its {self._owner}, so give the value to the {self._owner}."
        advice = super()._advice(name)
        if name in inspect.signature(self.call).parameters:
            advice += f" Or pass {name}= to each call."
        return f"{advice} Only {', '.join(self._ASSIGNABLE)} can be assigned." if self._ASSIGNABLE else advice

    def _own(self, *parts: object) -> None:
        """Fix all settings of these layers, because this layer's calls would override them."""
        for part in parts:
            if isinstance(part, PhyLayer):
                part._owner = type(self).__name__

    def __setattr__(self, name: str, value: object) -> None:
        if name not in self._ASSIGNABLE or self._owner:
            super().__setattr__(name, value)
            return
        if self._sealed_names is not None and tf.inside_function():
            raise AttributeError(
                f"{name} cannot be assigned inside a tf.function, which runs its Python code only once. Assign it "
                "outside, or pass the value to the layer's call."
            )
        value = self._arguments()[name] = getattr(self, self._ASSIGNABLE[name])(value)
        self._hold(name, value)
        object.__setattr__(self, name, value)

    def _current(self, name: str, dtype: tf.DType | None = None) -> TensorLike:
        """Return an assignable setting, such that a function that is being traced cannot miss a later assignment.

        With a ``dtype``, numbers become a tensor that takes their latest values. Any other change would need another
        graph, so the function then raises an error when it is called.
        """
        traced = getattr(self, name)
        if self._owner or not tf.inside_function():
            return traced
        is_input = dtype is not None and isinstance(traced, _NUMBERS)

        def check() -> None:
            now = getattr(self, name)
            are_alike = isinstance(traced, _NUMBERS) and isinstance(now, _NUMBERS) and np.shape(now) == np.shape(traced)
            if not (now is traced or (are_alike and (is_input or np.array_equal(now, traced)))):
                raise ValueError(
                    f"This function was traced before {name} was assigned to the {type(self).__name__}, and the new "
                    "value needs another graph. Wrap the function in a new tf.function, or assign the value before "
                    "the first call."
                )

        def read() -> tf.Tensor:
            check()
            return tf.constant(getattr(self, name), dtype)

        if is_input:
            return at_each_call(read, tf.TensorSpec(np.shape(traced), dtype))
        before_each_call(check)
        return traced

    def _guard_objects(self) -> None:
        """Keep a function that is being traced from running with an object, such as a model, that was replaced."""
        for name in self._ASSIGNABLE:
            if not isinstance(getattr(self, name), _NUMBERS):
                self._current(name)

    @without_autograph
    def __call__(self, *args: object, **kwargs: object) -> Any:
        self._guard_objects()
        with off_metal():
            return super().__call__(*args, **kwargs)

    def get_config(self) -> Config:
        """Return the constructor's arguments as plain data, for saving."""
        arguments = {name: to_plain(getattr(self, f"held_{name}", value)) for name, value in self._arguments().items()}
        return {"name": Origin.of(self), "trainable": self.trainable, "precision": self.precision, **arguments}

    @classmethod
    def from_config(cls, config: Config) -> "PhyLayer":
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

    def __init__(
        self, value: Variable, is_trainable: bool = True, precision: str | None = None, **kwargs: object
    ) -> None:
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

    def get_config(self) -> Config:
        state = {"value": to_plain(np.asarray(self.weight.numpy())), "is_trainable": self.weight.trainable}
        return super().get_config() | state


def precision_of(precision: str | None, dtype: object) -> str:
    """Return the precision that a layer's arguments ask for, or else Sionna's."""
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
