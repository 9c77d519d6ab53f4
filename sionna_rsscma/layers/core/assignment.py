"""Makes sure that an assignment to a setting either takes effect or raises an error.

`Sealed` refuses the assignments that cannot take effect. `at_each_call` lets the others reach a function that has
already been traced.
"""

import inspect
from collections.abc import Callable
from functools import wraps

import tensorflow as tf
from tensorflow.python.saved_model import save_context

_PACKAGE = __name__.partition(".")[0]


class Sealed:
    """Base class of the objects whose public attributes are fixed once they are built.

    A user's subclass may still set attributes of its own.
    """

    _sealed_names: frozenset[str] | None = None

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if not (is_ours(cls) and (construct := vars(cls).get("__init__"))):
            return

        @wraps(construct)
        def construct_and_seal(self: Sealed, *arguments: object, **named_arguments: object) -> None:
            construct(self, *arguments, **named_arguments)
            # The constructor of a base class ends before the object is complete.
            if cls is next(one for one in type(self).__mro__ if is_ours(one) and "__init__" in vars(one)):
                vars(self)["_sealed_names"] = frozenset(self._own_names())

        # Keras reads a constructor's signature without following its wrappers.
        vars(construct_and_seal)["__signature__"] = inspect.signature(construct)
        cls.__init__ = construct_and_seal  # type: ignore[method-assign,assignment]

    def _own_names(self) -> set[str]:
        """Return the names of the settings and attributes that the object has at the end of its construction."""
        return set(vars(self))

    def _is_fixed(self, name: str) -> bool:
        if self._sealed_names is None or name.startswith("_") or callable(getattr(type(self), name, None)):
            return False
        is_property = any(is_ours(one) and name in vars(one) for one in type(self).__mro__)
        # Nothing would read a new attribute of one of our own classes, so its name is a mistake too.
        return name in self._sealed_names or is_property or is_ours(type(self))

    def _advice(self, name: str) -> str:
        """Return what to do in place of assigning this attribute."""
        return f"Build a new {type(self).__name__} with the value that you want."

    def __setattr__(self, name: str, value: object) -> None:
        if not self._is_fixed(name):
            super().__setattr__(name, value)
        elif value is not getattr(self, name, self):
            raise AttributeError(
                f"{name} cannot be assigned once the {type(self).__name__} is built, because that would have no "
                f"effect. {self._advice(name)}"
            )


def is_ours(cls: type) -> bool:
    """Return whether this package has defined the class."""
    return cls.__module__.partition(".")[0] == _PACKAGE


def at_each_call(read: Callable[[], tf.Tensor], spec: tf.TensorSpec) -> tf.Tensor:
    """Return a tensor of the function that is being traced. Whenever that function is called, ``read()`` fills it.

    The tensor is a hidden argument of the function, so this works under XLA too, and ``read`` may raise an error.
    Unlike a variable, it need not be tracked for an export, which keeps the value of that moment.
    """

    def fill() -> tf.Tensor:
        if tf.inside_function() and not save_context.in_save_context():
            return at_each_call(read, spec)
        with tf.init_scope():
            return read()

    if save_context.in_save_context():
        return fill()
    fill.output_spec = spec  # type: ignore[attr-defined]
    graph = tf.compat.v1.get_default_graph()
    # The branches of `tf.cond` cannot have such arguments, but they can use those of the function around them.
    while graph.is_control_flow_graph:
        graph = graph.outer_graph
    with graph.as_default():
        placeholder = graph.capture_call_time_value(read, spec, key=read)
    graph.function_captures.by_ref_external[read] = fill
    return placeholder


def before_each_call(step: Callable[[], None]) -> None:
    """Run ``step()`` now. If a function is being traced, run it again whenever that function is called."""
    step()
    if tf.inside_function():
        with tf.init_scope():
            nothing = tf.constant(0.0)

        def read() -> tf.Tensor:
            step()
            return nothing

        at_each_call(read, tf.TensorSpec([]))
