"""A program written against a release keeps working. Each ``interface.json`` is what that release exposed."""

import inspect
import json
from importlib import import_module

import numpy as np
import pytest
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.support import DATA, command

RELEASES = {
    version: json.loads((DATA / folder / "interface.json").read_text())
    for version, folder in (("0.1.0", "format-1"), ("0.2.0", "format-2"))
}
DEFAULT_TO_NONE = ("backend", "power", "private_share", "interpolation", "normalize_channel")
DEFAULT_TO_NONE += ("joint_common", "joint_private", "single_layer")
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def each_released(section):
    cases = [(version, name) for version, release in RELEASES.items() for name in release[section]]
    return [pytest.param(RELEASES[version], name, id=f"{version}-{name}") for version, name in cases]


def assert_takes(function, released):
    """Each released argument keeps its name, place and default, and a new one is optional."""
    now = inspect.signature(function).parameters
    for place, (name, kind, *default) in enumerate(released):
        assert now[name].kind.name == kind, name
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == name
        # None lets the layer choose its back end. test_default_backend.py holds that no program notices.
        # For the others, None stands for a default that depends on the link, as the changelog says.
        is_free = name in DEFAULT_TO_NONE and now[name].default is None
        assert not default or is_free or [repr(now[name].default)] == default, name
    for name in now.keys() - {name for name, *_ in released}:
        assert now[name].default is not now[name].empty or now[name].kind.name.startswith("VAR"), name


@pytest.mark.parametrize(("release", "package"), each_released("packages"))
def test_each_name_is_in_its_package(release, package):
    assert set(release["packages"][package]) <= set(import_module(package).__all__)


@pytest.mark.parametrize(("release", "name"), each_released("names"))
def test_arguments_defaults_and_members(release, name):
    released = release["names"][name]
    package = next(package for package, names in release["packages"].items() if name in names)
    value = getattr(import_module(package), name)
    if released["arguments"]:
        assert_takes(value, released["arguments"])
    for member, arguments in released.get("members", {}).items():
        assert hasattr(value, member), member
        if arguments is not None:
            assert_takes(getattr(value, member), arguments)


@pytest.mark.filterwarnings("ignore:With a channel code")
def test_the_attributes_of_a_link_and_its_parts():
    link = rs.RSSCMALink(rs.Frame(ResourceGrid(2, 128, 15e3, cyclic_prefix_length=32)), cfo=0.02, coderate=0.5)
    assert (link.num_bits, link.coderate, link.is_common.sum(), link.user_of_bit.max()) == (640, 0.5, 256, 5)
    assert link.decoder.encoder is link.code
    assert link.detector.encoder is link.encoder
    assert link.detector.frame is link.frame
    assert (link.detector.receiver, link.detector.backend, link.channel_model.num_taps) == ("sic", "tensorflow", 8)
    np.testing.assert_array_equal(link.cfo, [0.02])


@each_release
def test_config_keys_and_their_defaults(release):
    rs.eval.run({"method": "analysis", "alpha": 1, "channel": "awgn", "ebno_db": 30}, "out", progress=False)
    with open("out/run.json") as file:
        stored = json.load(file)["config"] | {"method": "simulation", "alpha": 0.5, "channel": "exponential"}
    changed = {key: None for key in ("interpolation", "normalize_channel") if key in release["keys"]}
    assert {key: stored[key] for key in release["keys"]} == release["keys"] | changed


@each_release
def test_result_columns_keep_their_order(release):
    keys = {"coderate": 0.5, "method": "importance-sampling", "alpha": 1, "ebno_db": 0, "max_bits": 1e4}
    columns = rs.eval.run(keys | {"measures": ["ser", "rate"]}, progress=False).columns
    assert [column for column in columns if column in release["columns"]] == release["columns"]


def test_flags_and_shipped_configs():
    flags, configs = command("--help").stdout.replace(",", " ").split(), command("--list").stdout.split()
    for release in RELEASES.values():
        assert set(release["flags"]) <= set(flags)
        assert set(release["configs"]) <= set(configs)
