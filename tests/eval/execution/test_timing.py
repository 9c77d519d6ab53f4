"""The detector's time on a worker with several threads, and on a GPU."""

import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from types import SimpleNamespace

import pytest

from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.execution.cluster import worker
from sionna_rsscma.eval.methods.simulation import staged
from sionna_rsscma.eval.methods.simulation import staged as simulators
from sionna_rsscma.eval.methods.simulation.tasks import SimulateFrames, _WithChannelFile
from tests.support import one_point


def frames_of(**keys):
    return SimulateFrames(load_config({"ebno_db": 10, **keys}).points[0], None, 0, 0, 1)


def test_a_timed_task_has_its_workers_process_to_itself(monkeypatch):
    plain, timed = frames_of(), frames_of(measures=["time"])
    tasks = [plain, timed, _WithChannelFile(timed, None), plain, plain, timed] * 2
    running, seen = [], []

    def attempt(task, threads):
        running.append(mine := task.is_timed)
        time.sleep(0.01)
        seen.append(running.copy())
        running.remove(mine)

    monkeypatch.setattr(worker, "attempt", attempt)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda task: worker.answer({}, pickle.dumps((task, 1))), tasks))
    assert [together for together in seen if any(together)] == [[True]] * 6


def test_other_tasks_run_side_by_side(monkeypatch):
    meeting = threading.Barrier(3, timeout=60)
    monkeypatch.setattr(worker, "attempt", lambda *_: meeting.wait())
    with ThreadPoolExecutor(3) as threads:
        answers = threads.map(worker.answer, [{}] * 3, [pickle.dumps((frames_of(), 1))] * 3)
    assert sorted(pickle.loads(packed) for _, packed in answers) == [0, 1, 2]


@pytest.mark.parametrize(("gpus", "seconds"), [([], 1), (["GPU"], 7)])
def test_a_gpu_is_timed_by_the_elapsed_time(gpus, seconds, monkeypatch):
    clocks = SimpleNamespace(process_time=count(step=1).__next__, perf_counter=count(step=7).__next__)
    monkeypatch.setattr(staged, "time", clocks)
    monkeypatch.setattr(staged, "usable_gpus", lambda: gpus)
    monkeypatch.setattr(simulators, "_simulators", type(simulators._simulators)())
    row = one_point(alpha=1, channel="awgn", ebno_db=10, measures=["time"], batch_size=2, max_bits=1024)
    assert row["detector_ns_per_bit"] == pytest.approx(1e9 * seconds / 512)
