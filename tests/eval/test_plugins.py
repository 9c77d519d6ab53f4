"""The user's own parts, through the whole of `eval`."""

import json
import shutil
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from scipy.special import ndtr
from sionna.phy import config as sionna_config
from sionna.phy.utils import complex_normal

import sionna_rsscma as rs
from sionna_rsscma._support.plugins import PLUGINS, import_file
from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from tests.oracles import qpsk_rayleigh
from tests.support import DATA, ROOT, assert_close, long, one_point, standard_error, stopped_command

QPSK = """alpha = 1
receiver = "numpy"
channel = "fixed"
fixed.gain = 0.5
normalize_channel = false
rel_error = 0.03
[sweep]
ebno_db = [6, 12]
"""
SMALL = {"alpha": 1, "ebno_db": 5, "fft_size": 2048, "max_bits": 2e5}
slow_is_fine = pytest.mark.filterwarnings("ignore:.*is slower")


@pytest.fixture
def plugin():
    shutil.copytree(DATA / "plugins", "mine")
    Path("qpsk.toml").write_text(QPSK)
    yield "mine/qpsk.py"
    for name in ("qpsk", "qpsk_helper"):
        sys.modules.pop(name, None)


def counts(results):
    return results["bit_errors"].tolist(), results["frames"].tolist()


def forget_plugins():
    PLUGINS.clear()


@slow_is_fine
@pytest.mark.long
def test_qpsks_closed_form_with_the_same_counts_here_on_workers_without_the_file_and_after_a_kill(plugin):
    killed = stopped_command(signal.SIGKILL, 3, "qpsk.toml", "--plugin", plugin, "--out", "out")
    assert killed.returncode == -signal.SIGKILL
    assert "receiver 'numpy' from qpsk.py has an operation that XLA cannot compile" in killed.stderr
    [stopped] = json.loads(Path("out/state.json").read_text())["unfinished"]

    import_file(Path(plugin))
    shutil.rmtree("mine")
    here = run("qpsk.toml", progress=False)
    for row in here.rows:
        assert_close(row, ndtr(-np.sqrt(2 * 0.25 * 10 ** (row["ebno_db"] / 10))))
    assert stopped in {point.key for point in here.config.points}
    assert counts(run("qpsk.toml", "out", progress=False)) == counts(here)
    with pytest.warns(UserWarning, match="is slower"):
        assert counts(run("qpsk.toml", workers=2, progress=False)) == counts(here)


@pytest.mark.parametrize("edited", [long("qpsk.py"), "qpsk_helper.py"])
def test_an_edited_plugin_starts_afresh_and_the_rest_is_kept(plugin, edited, capsys):
    arguments = ["--plugin", plugin, "--out", "out", "--sweep=receiver=sic,numpy"]
    arguments += [f"--set={key}={value}" for key, value in SMALL.items()]
    assert main(arguments) == 0
    before = load("out")
    with Path("mine", edited).open("a") as file:
        file.write("# edited\n")
    del sys.modules["qpsk_helper"]
    assert main(arguments) == 0
    assert (
        "'numpy' from qpsk.py has changed since the last run in out, so its points start afresh"
        in capsys.readouterr().err
    )
    after = load("out")
    assert (after["seconds"] == before["seconds"]).tolist() == [True, False]
    assert counts(after) == counts(before)
    assert str(before["seconds"][1]) in Path("out/results-before-1.csv").read_text()


@slow_is_fine
def test_results_load_without_the_plugin_and_no_config_imports_it(plugin, capsys):
    import_file(Path(plugin))
    results = run(
        {**SMALL, "receiver": "numpy", "channel": "fixed", "normalize_channel": False, "sweep": {"fixed.gain": [0.5]}},
        "out",
        progress=False,
    )
    forget_plugins()
    assert counts(load("out")) == counts(results)
    assert load("out")["fixed.gain"].tolist() == [0.5]
    for source in ("out/run.json", "qpsk.toml"):
        assert main([source, "--out", "again"]) == 2
        assert all("--plugin" in line for line in capsys.readouterr().err.splitlines())
    assert "numpy" not in PLUGINS
    assert main(["out/run.json", "--plugin", plugin, "--out", "again"]) == 0
    assert counts(load("again")) == counts(results)


@pytest.mark.parametrize("name", ["mpa", "uplink"])
def test_a_plugin_may_have_the_name_of_a_built_in_part_of_another_role(name):
    @rs.register_receiver(name)
    def factory(encoder, passes=1): ...

    [point] = load_config({"receiver": name, f"{name}.passes": 2, "ebno_db": 10}).points
    assert [plugin.factory for plugin in point.plugins] == [factory]


def test_a_factorys_arguments_are_keys_in_every_spelling():
    @rs.register_receiver("My-EP")
    def mine(encoder, needed, damping=0.5, passes=3, K=(1, 2), soft=True, *, rule: str = "a", precision=None):
        raise AssertionError("Reading a config builds nothing.")

    table = {"receiver": mine, "my_ep": {"needed": "7", "k": [3]}, "sweep": {"my-ep": {"passes": "1:2:0.5"}}}
    config = load_config({**table, "ebno_db": 0}, [("MY-EP.damping", "0.7"), ("my-ep.soft", "false")])
    chosen = config.points[0].settings.plugin_keys
    assert chosen == {"My-EP.needed": 7, "My-EP.damping": 0.7, "My-EP.passes": 1, "My-EP.K": (3,), "My-EP.soft": False}
    assert list(map(repr, config.sweep["My-EP.passes"])) == ["1", "1.5", "2"]
    for keys, message in [
        ({}, "no default for needed. Set the key My-EP.needed"),
        ({"my-ep.dampin": 1}, "Did you mean 'My-EP.damping'"),
        ({"my-ep.damping": "high"}, "must be a finite number"),
        ({"my-ep.needed": 1, "method": "analysis"}, "does not model the receiver 'My-EP' from test_plugins.py"),
    ]:
        with pytest.raises(ConfigError, match=message):
            load_config({"receiver": "my-ep", **keys})
    [warning] = load_config({"receiver": "my-ep", "my-ep.needed": 1, "num_iter": 3}).warnings
    assert warning == "num_iter has no effect with receiver = My-EP."


def test_a_plugins_key_leaves_the_other_points_alone():
    rs.register_receiver("mine")(lambda encoder, damping=0.5: None)
    swept = load_config({"ebno_db": 10, "mine.damping": 0.7, "sweep": {"receiver": ["sic", "mine"]}})
    assert swept.points[0].key == load_config({"ebno_db": 10}).points[0].key
    assert not swept.warnings


@pytest.mark.parametrize("method", ["analysis", "refined-analysis", "importance-sampling"])
def test_a_method_that_cannot_model_a_channel_says_so(method):
    rs.register_channel("mine")(lambda grid, num_rx, num_rx_ant: None)
    with pytest.raises(ConfigError, match=r"(not on|model) the channel 'mine' from test_plugins.py"):
        load_config({"channel": "mine", "method": method})


def sionnas_draw(shape):
    return complex_normal(shape)


def numpys_draw(shape):
    return (np.random.normal(size=shape) + 1j * sionna_config.np_rng.normal(size=shape)) / np.sqrt(2)


def tensorflows_draw(shape):
    return tf.complex(tf.random.normal(shape), tf.random.normal(shape)) / np.sqrt(2)


@pytest.mark.parametrize("draw", [sionnas_draw, numpys_draw, long(tensorflows_draw)])
@pytest.mark.long
def test_a_channel_fades_anew_in_each_batch_whatever_it_draws_from(draw):
    @rs.register_channel("flat")
    def flat(grid, num_rx, num_rx_ant):
        return lambda batch, steps, rate: (draw([batch, 1, 1, 1, 1, 1, 1]), tf.zeros([batch, 1, 1, 1]))

    # A batch has four frames, so one frozen draw would be far off.
    keys, state = {**SMALL, "channel": "flat", "max_bits": 2e6}, np.random.get_state()[1].tolist()
    with warnings.catch_warnings(record=True, action="always") as caught:
        row = one_point(**keys)
    assert_close(row, qpsk_rayleigh(5))
    assert standard_error(row) < 0.1 * row["ber"]
    assert any("random numbers of its own" in str(warning.message) for warning in caught) == (draw is not sionnas_draw)
    assert not any("cannot be repeated" in str(warning.message) for warning in caught)
    assert np.random.get_state()[1].tolist() == state


@pytest.mark.long
def test_a_detector_that_does_not_name_the_share_is_built_for_each():
    @rs.register_receiver("plain")
    def plain(encoder):
        detector = rs.RSSCMADetector(encoder, num_iter=2, backend="numba")
        return lambda y, h_hat, err_var, no: detector(y, h_hat, err_var, no).numpy()

    with pytest.warns(UserWarning, match="runs eagerly, without XLA. That is slower"):
        ours = run({"receiver": "plain", "sweep": {"ebno_db": [10, 25]}}, progress=False)
    for row in ours.rows:
        built_in = one_point(ebno_db=row["ebno_db"], num_iter=2)
        assert_close(row, built_in["ber"], expected_se=standard_error(built_in))


def zeros(y):
    return tf.zeros([y.shape[0], 1, 1, 4096])


def fails(y):
    raise RuntimeError("out of ideas")


@slow_is_fine
@pytest.mark.parametrize(
    ("result", "message"),
    [
        (
            lambda y: zeros(y)[:, 0],
            r"LLRs must have shape \[batch=., num_rx=1, .*num_bits=4096\]; got \[., 1, 4096\]",
        ),
        (lambda y: zeros(y) / 0, "gave NaN among its LLRs"),
        (lambda y: None, "LLRs must be a number, an array or a tensor; got None"),
        (fails, r"failed when called .*RuntimeError: out of ideas.*test_plugins.py.*in fails"),
        # Sound at the first point, where XLA compiles it.
        (lambda y: zeros(y) * tf.sqrt(3 - tf.reduce_mean(tf.abs(y))), "gave NaN among its LLRs"),
    ],
)
def test_a_faulty_detector_is_named_with_what_was_expected(result, message):
    rs.register_receiver("mine")(lambda encoder: lambda y, h_hat, err_var, no: result(y))
    with pytest.raises(rs.PluginError, match=f"(?s)The receiver 'mine' from test_plugins.py .*{message}"):
        run({"alpha": 1, "fft_size": 2048, "receiver": "mine", "sweep": {"ebno_db": [10, -30]}}, progress=False)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import sionna_rsscma as rs\nrs.register_receiver('SIC')(print)", "is taken by the built-in receiver"),
        ("import sionna_rsscma as rs\n@rs.register_channel\ndef mine(): ...", '@register_channel("mine")'),
        ("import sionna_rsscma as rs\n@rs.register_channel('a')\ndef a(grid): ...", "takes (grid, num_rx, num_rx_ant"),
        ("\n1 / 0", 'mine.py", line 2'),
        ("x = 1", "registers nothing"),
    ],
)
def test_a_faulty_file_exits_with_2(source, message, capsys):
    Path("mine.py").write_text(source)
    assert main(["--plugin", "mine.py"]) == 2
    assert message in capsys.readouterr().err


def test_the_example_runs_compiled_and_is_exact_where_ep_is():
    import_file(ROOT / "tutorials" / "ep.py")
    with warnings.catch_warnings(action="error", category=UserWarning):
        row = one_point(receiver="ep", alpha=1, ebno_db=10, num_rx_ant=2, **{"ep.num_iter": 1})
    assert_close(row, qpsk_rayleigh(10, 2))
