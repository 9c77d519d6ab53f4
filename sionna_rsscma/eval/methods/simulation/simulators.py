"""Chooses a point's simulator, and keeps the last few that this process has compiled."""

import gc
from collections import OrderedDict

from ...execution.gpu import take_gpu
from ...point.point import Point
from .keys import simulation_of
from .link_builder import ldpc_backend
from .simulator import Simulator, compiling
from .staged import StagedSimulator

_KEPT = 4
_simulators: "OrderedDict[tuple, Simulator]" = OrderedDict()


def simulator_for(point: Point, decoder: str | None = None) -> "Simulator":
    """Return the simulator of the point's structure, which each process compiles once.

    ``decoder`` is the LDPC back end that the point must use, if it has begun with one.
    """
    with compiling:
        decoder = ldpc_backend(point, decoder)
        key = (point.structure, decoder)
        if key not in _simulators:
            _simulators[key] = new_simulator(point, decoder=decoder)
        _simulators.move_to_end(key)
        if len(_simulators) > _KEPT:
            _simulators.popitem(last=False)
            # Traced graphs are full of cycles, and too few objects to prompt a collection.
            gc.collect()
        return _simulators[key]


def new_simulator(point: Point, training_frames: int | None = None, decoder: str | None = None) -> "Simulator":
    """Return a simulator that nothing else uses.

    With ``training_frames``, its batches have that size, it returns the LLRs, and its codewords are trainable weights.
    """
    take_gpu()
    has_stages = point.plugins or simulation_of(point).times_detector
    return (StagedSimulator if has_stages else Simulator)(point, training_frames, ldpc_backend(point, decoder))
