"""A compiled link that turns a point and a batch number into error counts."""

import math
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid
from tensorflow.python.eager import context as eager_context

from ...._support.environment import allows_concurrent_xla
from ...._support.messages import collected
from ....layers.channel.fading import Draw
from ....layers.channel.named import build_model
from ....layers.coding.codec import DetectorInputs, OuterIterations
from ....layers.coding.harq import Activity, Pending
from ....layers.core.compiling import as_graph, with_xla
from ....layers.core.devices import gpu_memory, prepare_devices
from ....layers.core.grid import pilot_pattern
from ....layers.core.randomness import with_seed
from ....layers.frame import Frame, split_messages
from ....layers.link.arguments import LayerSettings
from ....layers.link.link import RSSCMALink
from ....layers.radio.radio import Impairments
from ....system.channel.profile import power_mismatch
from ....system.code import Polar
from ...errors import ConfigError
from ...execution.process import drop_stored_programs
from ...point import Point
from .batches import ANY_BATCH, FACT, Batch, Outcome, batch_frames
from .importance_sampling import draw_taps
from .measures import PROBES
from .packets import PENDING, counted, of_successive_frames

_LEAST_VARIABLE = 2**12
# The unfinished frames of outer iterations go on in pieces of this part of a call.
_PIECES = 16
Named = dict[str, tf.Tensor]


class Program:
    """Runs a concrete function without variables, from arrays to arrays.

    TensorFlow's eager device never frees what XLA has compiled, which is some 35 MiB for each link. A session has its
    own device, and frees the code when it is deleted.
    """

    def __init__(self, function: tf.types.experimental.ConcreteFunction, inputs: list) -> None:
        # It owns the Python functions that the graph calls.
        self._function = function
        names, self._outputs = ([one.name for one in side] for side in (function.inputs, function.outputs))
        self._inputs = names[: len(names) - len(function.captured_inputs)]
        self._uploads: dict[tf.Tensor, np.ndarray] = {}
        # Each run makes its graph the default one. A function's own graph cannot do that in two threads at once.
        with tf.Graph().as_default() as self._graph:
            # What the function has captured, such as a channel file, goes to the session's device once.
            captured = dict(zip(names[len(self._inputs) :], map(self._held, function.captured_inputs), strict=True))
            tf.graph_util.import_graph_def(function.graph.as_graph_def(), captured, name="")
            self._upload = tf.compat.v1.global_variables_initializer()
        try:
            self._compile(inputs)
        except tf.errors.OpError:
            if not drop_stored_programs():
                raise
            self._compile(inputs)  # One of them may have been damaged.

    def _held(self, tensor: tf.Tensor) -> tf.Tensor:
        """Return a small tensor as a constant, and a large one as a variable, which keeps it out of the graph."""
        value = np.asarray(tensor)
        if value.size < _LEAST_VARIABLE:
            return tf.constant(value)
        start = tf.compat.v1.placeholder(tensor.dtype, tensor.shape)
        self._uploads[start] = value
        return tf.Variable(start).value()

    def _compile(self, inputs: list) -> None:
        config = eager_context.context().config
        # Where a graph seems to need much memory, this pass puts variables into its sums, which XLA cannot compile.
        rewriting = config.graph_options.rewrite_options
        rewriting.memory_optimization = rewriting.NO_MEM_OPT
        self._session = tf.compat.v1.Session(graph=self._graph, config=config)
        self._session.run(self._upload, self._uploads)
        self(*inputs)

    def __call__(self, *inputs: object) -> dict[str, np.ndarray]:
        feeds = dict(zip(self._inputs, tf.nest.flatten(inputs), strict=True))
        return tf.nest.pack_sequence_as(self._function.structured_outputs, self._session.run(self._outputs, feeds))


compiling = threading.Lock()
running = nullcontext() if allows_concurrent_xla() else threading.Lock()


def build_link(point: Point, train_codebook: bool = False, decoder: str | None = None) -> RSSCMALink:
    """Return a link that serves all points of this structure. The noise, the CFO and the power come with each call."""
    prepare_devices()
    settings, grid = point.compiled_settings, _resource_grid(point)
    # The layered decoder has the name of its CPU kernel, but its form in TensorFlow gives the same curve.
    stays_on_gpu = decoder == "numba" and settings.decoder_backend is None and gpu_memory()
    # Sionna's polar decoder gives the same bits as the kernel, and is far too slow for a curve.
    backend = "numba" if isinstance(point.code, Polar) else None if stays_on_gpu else decoder
    link = RSSCMALink(
        Frame(grid, point.codebook, settings.alpha, settings.mapping, direction=settings.direction),
        build_model(point.channel, grid, point.ends, point.precision),
        num_tx_ant=settings.num_tx_ant,
        power=0.5,
        backend=settings.backend,
        ldpc_backend=LayerSettings.checked("ldpc_backend", backend),
        train_codebook=train_codebook,
        settings=settings,
        precision=point.precision,
    )
    profile = link.reception.channel.model.profile
    if settings.normalize_channel is None and not profile.is_at_unit_power:
        raise ConfigError(power_mismatch(f"The {point.channel.plugin}", profile.power))
    link.detector.warn_of_floor(settings.num_rx_ant)
    return link


def _resource_grid(point: Point) -> ResourceGrid:
    settings = point.settings
    shape = (len(point.layout.data_mask), settings.num_effective_subcarriers)
    pilots = settings.pilot_symbols and pilot_pattern(point.num_tx, shape, settings.pilot_symbols, point.precision)
    return ResourceGrid(
        shape[0],
        settings.fft_size,
        settings.subcarrier_spacing,
        num_tx=point.num_tx,
        cyclic_prefix_length=settings.cyclic_prefix,
        num_guard_carriers=settings.guard_carriers,
        dc_null=settings.dc_null,
        pilot_pattern=pilots or None,
        pilot_ofdm_symbol_indices=sorted(settings.pilot_symbols),
        precision=point.precision,
    )


class Simulator:
    """The compiled link for all points of one structure. After `prepare`, several threads may call `errors` at once.

    Attributes:
        batches_a_call: The number of batches that `errors_of` should get at once.
    """

    batches_a_call = 1

    def __init__(self, point: Point, training_frames: int | None, decoder: str | None) -> None:
        self.decoder = decoder
        self.speed_warnings: list[str] = []
        with collected() as self._warnings:
            self.link = build_link(point, bool(training_frames), decoder)
        self._frames = training_frames or batch_frames(point)
        self.detector_ops = self.link.rounds.number * self.link.detector.operations(point.settings.num_rx_ant)
        self._lengths = point.message_bits.max(axis=1).tolist()
        self._gives_llrs = bool(training_frames) or bool({"ser", "rate"} & set(point.settings.measures))
        self._measured = [name for measure in point.settings.taken_measures for name in PROBES.get(measure, ())]
        self._probed = {*self._measured, *(Activity._fields if point.settings.activity < 1 else ())}
        self._judges_messages = point.judges_messages
        self._run = self._compile(point)

    def _step(self) -> Callable:
        """Return the function from the inputs of a call to its counts."""

        def step(transmit: Callable, iterations: OuterIterations, count: Callable, *inputs: object) -> Named:
            sent, received = transmit(*inputs)
            return count(sent, received["bits"], received.get("stored"), *iterations(sent.get("b"), received))

        piece = max(1, self._frames * self.batches_a_call // _PIECES)
        iterations = self._compiled_rounds()._replace(piece=piece, starts_with_zeros=False)
        if self.link.detector.calls_kernel:
            iterations = iterations._replace(detect=as_graph(iterations.detect))
        else:
            iterations = iterations._replace(detect=with_xla(iterations.detect))
            if not self.link.decodes_in_kernel:
                return with_xla(partial(step, self._seeded_transmit, iterations, self._count))
        return partial(step, with_xla(self._seeded_transmit), iterations, with_xla(self._count))

    def _compile(self, point: Point) -> Callable:
        # A `Program` runs the outer function's body, so an XLA function must be inside that.
        whole = as_graph(self._step())
        inputs = self._example(point)
        specs = tf.nest.map_structure(lambda part: tf.TensorSpec(part.shape, part.dtype), inputs)
        run = whole.get_concrete_function(*specs)
        with running:
            if not run.variables:
                return Program(run, inputs)
            run(*inputs)
        return run

    def _example(self, point: Point) -> list:
        return self.inputs(point, 0.1, ANY_BATCH)[0]

    def _compiled_rounds(self) -> OuterIterations:
        """Return the link's outer iterations, in which each stage with a decoder is traced once for all."""
        rounds, compiled = self.link.rounds, as_graph if self.link.decodes_in_kernel else with_xla
        # Without a code, `_count` takes the decisions in the same loop in which it compares them.
        decide = (lambda llr: None) if self.link.code is None else compiled(rounds.decide)
        feedback, attempt = (stage and compiled(stage) for stage in (rounds.feedback, rounds.attempt))
        return rounds._replace(feedback=feedback, decide=decide, attempt=attempt)

    def share(self, point: Point) -> float:
        """Return the private power fraction of a point that does not search for one. It is NaN without joint blocks."""
        if not point.layout.num_joint_blocks:
            return math.nan
        if point.settings.power != "mmf":
            return float(point.settings.power)
        given = {"no": point.no, "cfo": np.atleast_1d(point.settings.normalized_cfo), **point.settings.inputs}
        impairments = Impairments(**{name: tf.constant(value, tf.float64) for name, value in given.items()})
        return float(self.link.mmf_share(impairments))

    def warnings(self, point: Point) -> tuple[str, ...]:
        """Return the link's warnings for this point."""
        return (*self._warnings, *self.link.reception.warnings(point.no))

    def prepare(self, point: Point, share: float) -> None:
        """Compile whatever depends on the private power fraction, so that this time is not counted for a batch."""

    def most_threads(self, threads: int) -> int:
        """Return how many of these threads may call it at once. On a GPU, one counts while another simulates."""
        return min(threads, 2) if gpu_memory() else threads

    def take_frames(self, point: Point, frames: range) -> None:
        """Note that this process simulates these frames, or raise an error if they may repeat another's draws."""

    def errors(self, point: Point, share: float, batch: Batch, wanted: slice = slice(None)) -> Outcome:
        """Simulate one batch, and return the outcome of its ``wanted`` frames."""
        if point.settings.most_transmissions == 1:
            return counted(point, self._independent_frames(point, share, batch, wanted))

        def one_frame(number: int, pending: dict[str, np.ndarray]) -> Outcome:
            return self.outcome(*self.inputs(point, share, batch, number, pending))

        return of_successive_frames(point, one_frame).of_frames(wanted)

    def _independent_frames(self, point: Point, share: float, batch: Batch, wanted: slice) -> Outcome:
        return self.outcome(*self.inputs(point, share, batch)).of_frames(wanted)

    def errors_of(self, point: Point, share: float, batches: dict[Batch, slice]) -> list[Outcome]:
        """Return the `errors` of each of at most `batches_a_call` batches, given with its wanted frames."""
        return [self.errors(point, share, *one) for one in batches.items()]

    def outcome(self, inputs: list, weights: np.ndarray | None) -> Outcome:
        """Simulate the batch that `inputs` has returned."""
        with running:
            return Outcome.of(self._run(*inputs), weights)

    def inputs(
        self, point: Point, share: float, batch: Batch, number: int = 0, pending: dict[str, np.ndarray] | None = None
    ) -> tuple[list, np.ndarray | None]:
        """Return a batch's inputs as arrays, and its weights.

        The inputs are the seed, the noise variance, the CFO, the private power fraction, the other impairments and any
        fading. With HARQ, they are those of the batch's frame of this ``number``, and the impairments come with the
        messages that are ``pending``.
        """
        # A run may resume with another batch_size. Its batches must then not repeat the earlier random numbers.
        batch_size = point.settings.batch_size
        entropy = batch if batch_size is None else (*batch, batch_size)
        rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[number] * bool(number)))
        real = self.link.rdtype.as_numpy_dtype
        seed = rng.integers(-(2**31), 2**31, 2, np.int32)
        levels: dict[str, object] = {name: real(value) for name, value in point.settings.inputs.items()}
        if point.settings.most_transmissions > 1:
            levels[PENDING] = pending or self.link.retransmissions.start(self._frames, point.num_rx, real)
        # Without joint blocks the fraction is NaN and has no effect, so any valid value can stand in.
        values = [
            seed,
            real(point.no),
            np.array(point.settings.normalized_cfo, real, ndmin=1),
            real(np.nan_to_num(share, nan=0.5)),
            levels,
        ]
        weights = None
        if point.settings.is_weighted:
            taps, weights = draw_taps(point, rng)
            values.append(taps[: self._frames].astype(self.link.cdtype.as_numpy_dtype))
            weights = weights[: self._frames]
        return tf.nest.map_structure(np.asarray, values), weights

    def _seeded_transmit(self, *inputs: tf.Tensor) -> tuple[Named, DetectorInputs]:
        return with_seed(self._transmit)(*inputs)

    def _transmit(
        self, no: tf.Tensor, cfo: tf.Tensor, share: tf.Tensor, levels: dict, fading: Draw | None = None
    ) -> tuple[Named, DetectorInputs]:
        """Return the information bits ``b`` together with the probes, and the arguments of the detector."""
        pending = Pending(**levels[PENDING]) if PENDING in levels else None
        impairments = self.link.conditions(no, cfo, **{name: one for name, one in levels.items() if name != PENDING})
        (b, received), probes = self.link.probed(self._frames, impairments, share, fading, pending)
        sent = {name: probes[name]() for name in sorted(self._probed)} | ({"times": pending.times} if pending else {})
        # Without a code, the information bits are the frame's bits, and a second output would cost a copy.
        return sent if b is received["bits"] else sent | {"b": b}, received

    def _count(
        self, sent: Named, bits: tf.Tensor, stored: tf.Tensor | None, first: tf.Tensor, decoded: tf.Tensor | None
    ) -> Named:
        b = sent.get("b", bits)
        decoded = self.link.decide(first) if decoded is None else decoded
        b_hat, _ = self.link.codec.apart(decoded)
        frame = self.link.frame
        codebook = frame.codebook
        wrong = list(split_messages(tf.cast(b != b_hat, tf.int32), codebook, *self._lengths))
        # A codeword spreads each information bit over both phases.
        if frame.has_two_phases and self.link.code is None:
            wrong.append(wrong[frame.longer_stream][..., frame.num_joint_blocks * codebook.bits_per_symbol :])
        counts = (tf.reduce_sum(part, axis=-1) for part in wrong)
        errors = tf.stack([tf.pad(one, [[0, 0], [0, codebook.num_users - one.shape[1]]]) for one in counts], axis=1)
        outputs = {"errors": errors, **{name: sent[name] for name in self._measured}}
        if self._judges_messages:
            outputs |= {FACT + name: one for name, one in self._facts(sent, b, first, decoded).items()}
        if self._gives_llrs:
            # The sign bit marks a wrong decision, also for an LLR of zero.
            own = self.link.own_llrs(first if stored is None else first - stored)
            size = tf.maximum(tf.abs(own), 1e-30)
            outputs["signed"] = tf.where((own > 0) == (bits > 0), size, -size)
        return outputs

    def _facts(self, sent: Named, b: tf.Tensor, llr: tf.Tensor, decoded: tf.Tensor) -> Named:
        """Return what has become of each message, who has sent, and what waits for the next frame."""
        harq = self.link.retransmissions
        users = {name: sent[name] for name in Activity._fields if name in sent}
        verdict = harq.verdict(b, decoded, sent.get("times"), Activity(**users) if users else None)
        pending = harq.pending(b, llr, verdict)._asdict() if harq.most > 1 else {}
        return verdict._asdict() | users | {PENDING + name: one for name, one in pending.items()}
