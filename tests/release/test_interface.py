"""A program written against release 0.1.0 keeps working. ``interface.json`` is what that release exposed."""

import inspect
import json
from importlib import import_module

import numpy as np
import pytest
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.support import DATA, command, python

RELEASED = json.loads((DATA / "format-1" / "interface.json").read_text())


def assert_takes(function, released):
    """Each released argument keeps its name, place and default, and a new one is optional."""
    now = inspect.signature(function).parameters
    for place, (name, kind, *default) in enumerate(released):
        assert now[name].kind.name == kind, name
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == name
        assert not default or [repr(now[name].default)] == default, name
    for name in now.keys() - {name for name, *_ in released}:
        assert now[name].default is not now[name].empty or now[name].kind.name.startswith("VAR"), name


@pytest.mark.parametrize("package", RELEASED["packages"])
def test_each_name_is_in_its_package_and_in_the_module_that_defined_it(package):
    for name in RELEASED["packages"][package]:
        assert name in import_module(package).__all__
        assert getattr(import_module(package), name) is getattr(import_module(RELEASED["names"][name]["module"]), name)


def test_the_old_modules_import_in_a_new_process_in_every_spelling():
    lines = ["import sionna_rsscma"]
    for name, released in RELEASED["names"].items():
        module = released["module"]
        package, _, leaf = module.rpartition(".")
        lines += [f"from {module} import {name}", f"import {module}", f"from {package} import {leaf} as leaf"]
        lines += [f"assert leaf.{name} is {module}.{name} is {name}"]
    python("\n".join(lines))


@pytest.mark.parametrize("name", RELEASED["names"])
def test_arguments_defaults_and_members(name):
    released = RELEASED["names"][name]
    value = getattr(import_module(released["module"]), name)
    if released["arguments"]:
        assert_takes(value, released["arguments"])
    for member, arguments in released.get("members", {}).items():
        assert hasattr(value, member), member
        if arguments is not None:
            assert_takes(getattr(value, member), arguments)


@pytest.mark.filterwarnings("ignore:With a code")
def test_the_attributes_of_a_link_and_its_parts():
    link = rs.RSSCMALink(rs.Frame(ResourceGrid(2, 128, 15e3, cyclic_prefix_length=32)), cfo=0.02, coderate=0.5)
    assert (link.num_bits, link.coderate, link.is_common.sum(), link.user_of_bit.max()) == (640, 0.5, 256, 5)
    assert link.decoder.encoder is link.code
    assert link.detector.encoder is link.encoder
    assert link.detector.frame is link.frame
    assert (link.detector.receiver, link.detector.backend, link.channel_model.num_taps) == ("sic", "tensorflow", 8)
    np.testing.assert_array_equal(link.cfo, [0.02])


def test_config_keys_and_their_defaults():
    rs.eval.run({"method": "analysis", "alpha": 1, "channel": "awgn", "ebno_db": 30}, "out", progress=False)
    with open("out/run.json") as file:
        stored = json.load(file)["config"] | {"method": "simulation", "alpha": 0.5, "channel": "exponential"}
    assert {key: stored[key] for key in RELEASED["keys"]} == RELEASED["keys"]


def test_result_columns_keep_their_order():
    keys = {"coderate": 0.5, "method": "importance-sampling", "alpha": 1, "ebno_db": 0, "max_bits": 1e4}
    columns = rs.eval.run(keys, progress=False).columns
    assert [column for column in columns if column in RELEASED["columns"]] == RELEASED["columns"]


def test_flags_and_shipped_configs():
    assert set(RELEASED["flags"]) <= set(command("--help").stdout.replace(",", " ").split())
    assert set(RELEASED["configs"]) <= set(command("--list").stdout.split())
