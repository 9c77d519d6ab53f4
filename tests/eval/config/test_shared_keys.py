"""Two parts that declare one key name each keep their own default and range."""

import json
from pathlib import Path

import pytest

import sionna_rsscma as rs
from sionna_rsscma._support.keys import Key
from sionna_rsscma._support.values import Count
from sionna_rsscma.eval import ConfigError
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.link_builder import build_link
from sionna_rsscma.layers.detector.receivers import Receiver


@pytest.fixture(autouse=True)
def _a_receiver_with_its_own_num_iter():
    @rs.register_receiver("mine")
    class Mine(Receiver):
        """A receiver with a key that the MPA has too."""

        num_iter = Key(5, Count(0, 8), "Its own iterations")


def point_of(**keys):
    config = load_config({"ebno_db": 10, **keys})
    assert not config.warnings
    return config.points[0]


@pytest.mark.parametrize(("keys", "expected"), [({"num_iter": 5}, 5), ({}, 10), ({"num_iter": 50}, 50)])
def test_the_built_in_receiver_runs_the_iterations_that_are_asked_for(keys, expected):
    assert build_link(point_of(receiver="sic", **keys)).detector.get_config()["num_iter"] == expected
    assert rs.RSSCMALink(receiver="sic", **keys).detector.get_config()["num_iter"] == expected


@pytest.mark.parametrize(("keys", "expected"), [({}, 5), ({"num_iter": 5}, 5), ({"num_iter": 0}, 0)])
def test_the_other_part_has_its_own_default(keys, expected):
    assert point_of(receiver="mine", **keys).receiver.num_iter == expected


def test_only_a_parts_own_default_is_left_out_of_the_digest():
    assert point_of(receiver="mine", num_iter=5).key == point_of(receiver="mine").key
    assert point_of(num_iter=10).key == point_of().key != point_of(num_iter=5).key


@pytest.mark.parametrize(("receiver", "num_iter", "span"), [("mine", 10, "from 0 to 8"), ("sic", 0, "from 1 to 10000")])
def test_each_part_checks_its_own_range(receiver, num_iter, span):
    with pytest.raises(ConfigError, match=f"num_iter: it must be {span}"):
        point_of(receiver=receiver, num_iter=num_iter)


def test_a_result_folder_does_not_fix_one_parts_default_for_the_other():
    rs.eval.run({"method": "analysis", "alpha": 1, "ebno_db": 10}, "out", progress=False)
    assert "num_iter" not in json.loads(Path("out/run.json").read_text())["config"]


@pytest.mark.parametrize("name", ["mpa", "uplink"])
def test_a_plugin_may_have_the_name_of_a_built_in_part_of_another_role(name):
    @rs.register_receiver(name)
    def factory(encoder, passes=1): ...

    assert point_of(receiver=name, **{f"{name}.passes": 2}).receiver.plugin.factory is factory
