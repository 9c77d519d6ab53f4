"""Lets a layer choose, for each call, between its plain TensorFlow code and a quicker form of the same function."""

import uuid
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Generic, TypeAlias, TypeVar

import tensorflow as tf
from sionna.phy import config
from tensorflow.python.eager import record
from tensorflow.python.saved_model import save_context

from ..._support.environment import num_cores
from .compiling import as_graph, under_xla
from .devices import usable_gpus
from .tensors import lengths_of
from .tiles import rows_of

# In resource elements: the smallest batch that is worth the seconds that compiling takes, and one piece of a batch.
_LEAST_BATCH = 2**14
_PIECE = 2**15
# So many small eager calls take about as long as compiling does, so a loop of them gets the quick form too.
_MOST_PLAIN_CALLS = 16

T = TypeVar("T")
Tensors: TypeAlias = dict[str, tf.Tensor | None]
_Traced: TypeAlias = tf.types.experimental.ConcreteFunction


def may_accelerate(num_res: int | None) -> bool:
    """Return whether a call on this many resource elements, if that is known, should leave plain TensorFlow."""
    is_small = num_res is not None and num_res < _LEAST_BATCH
    return not (is_small or under_xla() or record.could_possibly_record() or save_context.in_save_context())


class Accelerated:
    """A function of frames in two forms, which give the same result to rounding.

    The quick form gets pieces of one fixed size, so that XLA compiles it once for all batch sizes. It may call a CPU
    kernel, and then has no gradient, cannot run under XLA, and does not exist in another process. A graph may meet any
    of these needs after it has been traced. So a graph holds both forms, and chooses between them when it runs.

    Args:
        plain: The function in plain TensorFlow. It gets the tensors of a call as one dictionary.
        quick: The same function for one piece.
        runs_in_parallel: Whether several pieces may run at once.
    """

    def __init__(
        self, plain: Callable[[Tensors], tf.Tensor], quick: Callable[[Tensors], tf.Tensor], runs_in_parallel: bool
    ) -> None:
        self._plain = plain
        self._quick = quick
        self._width = num_cores() if runs_in_parallel else 1
        self._traced = cache(self._trace)
        self._num_eager_calls = 0

    def __call__(self, by_frame: Tensors, shared: Tensors, frame_size: int) -> tf.Tensor:
        """Apply the function to frames of ``frame_size`` resource elements.

        The first tensor of ``by_frame`` has all the frames. Any other may have a single one, which then serves all.
        """
        first = next(iter(by_frame.values()))
        assert first is not None
        num_frames = first.shape[0]
        self._num_eager_calls += tf.executing_eagerly()
        is_a_loop = tf.executing_eagerly() and num_frames and self._num_eager_calls > _MOST_PLAIN_CALLS
        if not may_accelerate(None if is_a_loop or num_frames is None else num_frames * frame_size) or usable_gpus():
            return self._plain(by_frame | shared)
        given = {name: value for name, value in (by_frame | shared).items() if value is not None}
        framed = tuple(
            name for name in by_frame if name in given and (given[name] is first or given[name].shape[0] != 1)
        )
        specs = tuple(
            tf.TensorSpec([None, *value.shape[1:]] if name in framed else value.shape, value.dtype, name)
            for name, value in given.items()
        )
        piece = max(1, _PIECE // frame_size)
        quick = self._traced(specs, framed, piece)
        if tf.executing_eagerly():
            return quick(*given.values())

        def plain(*tensors: tf.Tensor) -> tf.Tensor:
            return self._plain(dict(zip(given, tensors, strict=True)))

        result = with_fallback(quick, plain, list(given.values()), lengths_of(first)[0] >= _LEAST_BATCH // frame_size)
        return tf.ensure_shape(result, [num_frames, *quick.structured_outputs.shape[1:]])

    def _trace(self, specs: tuple[tf.TensorSpec, ...], framed: tuple[str, ...], piece: int) -> _Traced:
        def in_pieces(*tensors: tf.Tensor) -> tf.Tensor:
            given = {spec.name: tensor for spec, tensor in zip(specs, tensors, strict=True)}
            size = tf.shape(given[framed[0]])[0]

            def on_piece(start: tf.Tensor) -> tf.Tensor:
                indices = start + tf.range(piece)
                return self._quick(given | {name: rows_of(given[name], indices) for name in framed})

            quick = as_graph(on_piece).get_concrete_function(tf.TensorSpec([], tf.int32))
            dtype = quick.structured_outputs.dtype
            results = tf.map_fn(
                quick, tf.range(0, size, piece), parallel_iterations=self._width, fn_output_signature=dtype
            )
            return tf.reshape(results, [-1, *results.shape[2:]])[:size]

        with tf.init_scope():
            return as_graph(in_pieces).get_concrete_function(*specs)


@cache
def _name_of_this_process() -> str:
    """Create a variable that exists only in this process, and that no saved model holds. Return its name."""
    name = f"sionna_rsscma_{uuid.uuid4().hex}"
    with tf.init_scope(), tf.device("CPU"):
        tf.raw_ops.AssignVariableOp(resource=_handle(name), value=True)
    return name


def _handle(name: str) -> tf.Tensor:
    return tf.raw_ops.VarHandleOp(dtype=tf.bool, shape=[], shared_name=name)


def with_fallback(quick: Callable, plain: Callable, tensors: list[tf.Tensor], is_large: tf.Tensor | bool) -> tf.Tensor:
    """Add ``quick(*tensors)`` to a graph, with ``plain`` for its gradient and for wherever it cannot run."""
    name = _name_of_this_process()

    @tf.custom_gradient
    def either(*inputs: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        in_tensorflow = as_graph(partial(plain, *inputs))

        def on_a_cpu() -> tf.Tensor:
            is_here = tf.raw_ops.VarIsInitializedOp(resource=_handle(name))
            return tf.cond(is_here & is_large, partial(quick, *inputs), in_tensorflow)

        def gradient(upstream: tf.Tensor, variables: list[tf.Variable] | None = None) -> Sequence[object]:
            sources = [tensor if tensor.dtype.is_floating or tensor.dtype.is_complex else None for tensor in inputs]
            with tf.GradientTape() as tape:
                tape.watch([tensor for tensor in sources if tensor is not None])
                result = plain(*inputs)
            found = tape.gradient(result, (sources, list(variables or ())), upstream)
            return found if variables else found[0]

        # XLA leaves out the branch for a CPU. Keras's recurrent layers hide their cuDNN kernels in the same way.
        return tf.__internal__.execute_fn_for_device({"CPU": on_a_cpu}, in_tensorflow), gradient

    return either(*tensors)


class EagerAsGraph(Generic[T]):
    """Runs large eager calls of a function as a graph, which saves Python's time for each operation.

    XLA does not compile that graph, so it draws the same random numbers as the eager code does.
    """

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        self._state: tuple[object, ...] = ()
        self._graphs: dict[str, _Traced] = {}

    def __call__(self, state: tuple[object, ...], num_res: int | None, batch: tf.Tensor, *arguments: object) -> T:
        """Return ``function(batch, *arguments)``.

        Args:
            state: Objects that are replaced whenever the function's Python values change. If it is empty, the code
                stays eager.
            num_res: The number of resource elements in the call.
            batch: A batch of frames, or their number.
            arguments: Tensors and a few fixed Python values, also in tuples.
        """
        generator = config.tf_rng
        is_quicker = tf.executing_eagerly() and state and may_accelerate(num_res)
        if not is_quicker or not isinstance(generator, tf.random.Generator):
            return self._function(batch, *arguments)
        if list(map(id, self._state)) != list(map(id, (*state, generator))):
            self._state, self._graphs = (*state, generator), {}
        batch = tf.convert_to_tensor(batch)
        specs = (
            tf.TensorSpec([None, *batch.shape[1:]] if batch.shape.rank else [], batch.dtype),
            *tf.nest.map_structure(
                lambda one: tf.TensorSpec(one.shape, one.dtype) if tf.is_tensor(one) else one, arguments
            ),
        )
        if (key := repr(specs)) not in self._graphs:
            self._graphs[key] = as_graph(lambda *values: self._function(*values)).get_concrete_function(*specs)
        return self._graphs[key](batch, *arguments)
