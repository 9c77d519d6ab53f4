"""Machines unlike this one: many cores, GPUs, other hosts and other Keras back ends. They are mocked."""

import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import tensorflow as tf
from tensorflow.python.eager import context

from sionna_rsscma._support import environment
from sionna_rsscma.eval import ConfigError, FolderError, run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.execution.cluster import worker
from sionna_rsscma.eval.execution.process import GPU_VARIABLE, take_gpu
from sionna_rsscma.eval.methods.simulation.job import choose_one_decoder
from sionna_rsscma.eval.methods.simulation.staged import new_simulator
from sionna_rsscma.eval.results import outputs as lock
from sionna_rsscma.eval.results.folder import Store
from sionna_rsscma.layers.core import devices
from tests.faults import wait_until
from tests.support import python

ANALYSIS = {"alpha": 1, "method": "analysis", "ebno_db": 3}


def test_a_worker_keeps_all_its_pools_within_its_budget(monkeypatch):
    for name in ("TF_NUM_INTEROP_THREADS", "TF_NUM_INTRAOP_THREADS"):
        monkeypatch.setenv(name, "16")  # As the command sets them for itself.
    printed = python(
        """
import os, pickle, types
os.sched_getaffinity = lambda _: range(16)
from sionna_rsscma._support import environment
from sionna_rsscma.eval.execution.cluster import worker
environment.core_quota = lambda: None
worker.get_worker = lambda: types.SimpleNamespace(address="tcp://node", state=types.SimpleNamespace(nthreads=2))
worker.attempt = lambda *_: None
before = environment.num_cores()
worker.answer({}, pickle.dumps((types.SimpleNamespace(is_timed=False), 1)))
print(before, environment.num_cores(), os.environ["TF_NUM_INTRAOP_THREADS"], os.environ["TF_NUM_INTEROP_THREADS"])
"""
    )
    assert printed.split() == ["16", "2", "2", "6"]


def test_the_kernels_threads_stay_within_the_budget(monkeypatch):
    from sionna_rsscma.kernels.runtime import run_in_threads

    monkeypatch.setattr(environment, "_budget", 1)
    seen = []
    run_in_threads(lambda *part: seen.append((part, threading.current_thread())), 100, 16)
    assert seen == [((0, 100), threading.current_thread())]


def test_a_worker_in_the_users_own_process_limits_nothing(monkeypatch):
    monkeypatch.setattr(worker, "get_worker", lambda: SimpleNamespace(address="inproc://here"))
    assert worker._thread_budget() is None


@pytest.fixture
def machine(monkeypatch):
    """Gives TensorFlow some GPUs by their names, and records what is done with them."""
    state = SimpleNamespace(visible=[], growing=[], tf32=True)
    experimental = tf.config.experimental
    monkeypatch.setenv("NVIDIA_TF32_OVERRIDE", "0")  # XLA ignores it, so it must not silence the warning.
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda _: state.visible)
    monkeypatch.setattr(tf.config, "set_visible_devices", lambda gpus, _: setattr(state, "visible", gpus))
    monkeypatch.setattr(experimental, "get_device_details", lambda gpu: {"device_name": gpu})
    monkeypatch.setattr(experimental, "set_memory_growth", lambda gpu, _: state.growing.append(gpu))
    monkeypatch.setattr(experimental, "enable_tensor_float_32_execution", lambda on: setattr(state, "tf32", on))
    monkeypatch.setattr(experimental, "tensor_float_32_execution_enabled", lambda: state.tf32)
    return state


def test_metal_is_not_taken_for_a_gpu(machine):
    machine.visible = ["METAL"]
    assert (devices.fastest_backend(), devices.gpu_memory()) == ("numba", 0)
    with devices.off_metal():
        assert "CPU" in context.context().device_name
    devices.prepare_devices()
    assert machine.visible == []


def test_a_worker_takes_its_own_gpu_with_exact_products_and_only_the_memory_that_it_needs(machine, monkeypatch):
    machine.visible = ["first", "second"]
    monkeypatch.setenv(GPU_VARIABLE, "3")
    assert devices.fastest_backend() == "tensorflow"
    assert ("TF32" in devices.rounding_warning(1e-7), devices.rounding_warning(1e-3)) == (True, None)
    for _ in range(2):
        take_gpu()
        devices.prepare_devices()
    assert (machine.visible, set(machine.growing), machine.tf32) == (["second"], {"second"}, False)
    assert devices.rounding_warning(1e-7) is None


@pytest.mark.parametrize(("number", "message"), [("1", "already started on all 2"), ("first", "counted from 0")])
def test_a_failed_choice_of_gpu_is_an_error(machine, monkeypatch, number, message):
    def too_late(*_):
        raise RuntimeError("Visible devices cannot be modified after being initialized")

    machine.visible = ["first", "second"]
    monkeypatch.setenv(GPU_VARIABLE, number)
    monkeypatch.setattr(tf.config, "set_visible_devices", too_late)
    with pytest.raises(ConfigError, match=message):
        new_simulator(load_config({"ebno_db": 10}).points[0])


def test_a_prepared_process_has_its_gpu_and_exact_products_before_any_operation(monkeypatch):
    monkeypatch.setenv(GPU_VARIABLE, "1")
    # This stands in for TensorFlow on a machine with two GPUs. The next test asks the real one.
    Path("tensorflow.py").write_text(
        """
class config:
    get_visible_devices = lambda _: ["first", "second"]
    set_visible_devices = lambda gpus, _: print(*gpus)
    class experimental:
        enable_tensor_float_32_execution = print
"""
    )
    program = "import sionna_rsscma as rs; rs.prepare_process(); rs.prepare_process(); import tensorflow; print('done')"
    assert python(program).split() == ["False", "second", "done"]


def test_xla_gets_the_full_precision_in_a_prepared_process():
    product = tf.function(lambda x: x @ x, jit_compile=True)
    assert "operand_precision={highest,highest}" in product.experimental_get_compiler_ir(tf.ones([8, 8]))("hlo")


def test_one_run_has_one_ldpc_back_end(monkeypatch):
    def coded_jobs():
        keys = {"coderate": 0.5, "sweep": {"ebno_db": [1, 2, 3]}, "case": [{}, {"backend": "numba", "seed": 1}]}
        return Store(load_config(keys), None).jobs()

    # A GPU changes the detector's back end, and not the decoder.
    monkeypatch.setattr(devices, "usable_gpus", lambda: ["GPU"])
    jobs = coded_jobs()
    assert choose_one_decoder(jobs) == []
    assert [job.record.decoder for job in jobs] == ["numba"] * 3 + [None] * 3
    resumed = coded_jobs()
    resumed[1].record = replace(jobs[1].record, decoder="tensorflow")
    choose_one_decoder(resumed)
    assert [job.record.decoder for job in resumed[:3]] == ["tensorflow"] * 3
    resumed[0].record = replace(resumed[0].record, decoder="numba")
    assert "different LDPC back ends" in choose_one_decoder(resumed)[0]


@pytest.mark.usefixtures("blank_plots")
def test_a_folder_that_another_host_is_using_is_refused():
    Path("out").mkdir()
    running = Path("out/.running")
    running.write_text(json.dumps({"host": "another-node", "pid": 1, "point": None}))
    with pytest.raises(FolderError, match="A run on another-node was using out"):
        run(ANALYSIS, "out", progress=False)
    assert "another-node" in running.read_text()
    os.utime(running, (0, time.time() - 600))
    assert len(run(ANALYSIS, "out", progress=False)) == 1


def test_a_run_shows_that_it_is_alive(monkeypatch):
    monkeypatch.setattr(lock, "_TOUCH_SECONDS", 0.01)
    with lock.claimed(Path("out")) as claim:
        os.utime(claim.path, (0, 0))
        wait_until(lambda: claim.path.stat().st_mtime > 0)
    assert not claim.path.exists()


@pytest.mark.parametrize("variables", [{"KERAS_BACKEND": "jax"}, {"KERAS_BACKEND": "", "KERAS_HOME": "."}])
def test_another_keras_back_end_is_named(variables):
    Path("keras.json").write_text('{"backend": "jax"}')
    program = [sys.executable, "-c", "import sionna_rsscma as rs; rs.RSSCMALink"]
    result = subprocess.run(program, env=os.environ | variables, capture_output=True, text=True)
    assert "Keras is set to 'jax'. Set the environment variable KERAS_BACKEND=tensorflow" in result.stderr
