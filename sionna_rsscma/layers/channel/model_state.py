"""Looks at the values that a channel model holds, to find its data sets and to notice when it is changed.

Sionna's models are changed in place, by ``delay_spread = ...`` or ``set_topology(...)``, and they tell no one.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import Object
from sionna.phy.channel import ChannelModel, CIRDataset

from ..._support.user_code import is_user_file
from ..core.tensors import is_variable

_MOST_DEPTH = 6
_MOST_ITEMS = 64
_MOST_ENTRIES = 1024


def held_values(model: ChannelModel) -> Iterator[object]:
    """Yield the model, its attributes, the variables that its functions refer to, and so on from each of those."""
    level: list[object] = [model]
    seen: set[int] = set()
    for _ in range(_MOST_DEPTH):
        yield from level
        new = {id(value): value for value in level if id(value) not in seen}
        seen |= new.keys()
        level = [inner for value in new.values() for inner in _contents(value)]


def _contents(value: object) -> Iterable[object]:
    if isinstance(value, list | tuple | dict):
        return islice(value.values() if isinstance(value, dict) else value, _MOST_ITEMS)
    if isinstance(value, FunctionType):
        return _referred_to(value) if is_user_file(value.__code__.co_filename) else ()
    if isinstance(value, MethodType):
        return value.__self__, value.__func__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, keras.Layer):
        return *value.weights, *(item for name, item in vars(value).items() if not name.startswith("_"))
    if isinstance(value, tf.types.experimental.PolymorphicFunction):
        return (value.python_function,)
    if isinstance(value, CIRDataset | type | ModuleType) or not hasattr(value, "__dict__"):
        return ()
    if is_users(value):
        return *vars(value).values(), *((type(value).__call__,) if callable(value) else ())
    is_sionnas_part = isinstance(value, Object) or type(value).__module__.startswith("sionna.phy.channel")
    return vars(value).values() if is_sionnas_part else ()


def is_users(value: object) -> bool:
    """Return whether the value's class is from the user's own code."""
    module = sys.modules.get(type(value).__module__)
    file = getattr(module, "__file__", None)
    return is_user_file(file) if file else module is None or module.__name__ == "__main__"


def _referred_to(function: FunctionType) -> Iterator[object]:
    yield from function.__defaults__ or ()
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            yield cell.cell_contents
    codes = [function.__code__, *(item for item in function.__code__.co_consts if isinstance(item, CodeType))]
    yield from (function.__globals__[name] for code in codes for name in code.co_names if name in function.__globals__)


class ModelState:
    """The numbers that a channel model holds at one moment. Two states are equal if none of them has changed.

    Attributes:
        is_traced: The model holds tensors of a function that is being compiled, so it cannot be drawn from outside it.
        has_variables: The model holds variables, which may change without a compiled function being traced again.
    """

    def __init__(self, model: ChannelModel) -> None:
        with tf.init_scope():
            values = list(held_values(model))
            self._tokens = [token for value in values if (token := _token(value)) is not None]
        # A tensor never changes, so its id stands for it. Holding it keeps another from getting that id.
        self._tensors = [value for value in values if isinstance(value, tf.Tensor)]
        self.is_traced = any(map(tf.is_symbolic_tensor, self._tensors))
        self.has_variables = any(map(is_variable, values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelState) and self._tokens == other._tokens

    __hash__ = None  # type: ignore[assignment]


def _token(value: object) -> object:
    """Return something that compares equal as long as this value stays the same, or None if it is not a number."""
    if isinstance(value, bool | int | float | complex | str | np.generic):
        return repr(value)
    if is_variable(value):
        return _token(np.asarray(value))
    if isinstance(value, np.ndarray):
        return value.shape, value.flat[:: 1 + value.size // _MOST_ENTRIES].tobytes()
    return id(value) if isinstance(value, tf.Tensor) else None
