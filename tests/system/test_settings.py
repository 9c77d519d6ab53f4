"""A setting is declared once, and a config, the layers and the analysis all read it in the same way."""

import inspect
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import sionna_rsscma as rs
from sionna_rsscma._support.spelling import shown
from sionna_rsscma.eval import ConfigError
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.settings import RunSettings
from tests.pairs import AWAY
from tests.support import python

VALUES = [(key, value) for key in sorted(AWAY.keys() - {"codebook"}) for value in AWAY[key][0]]


@given(st.sampled_from(VALUES))
def test_a_value_is_the_same_from_python_from_numpy_and_from_a_flag(pair):
    key, value = pair
    checked = RunSettings.checked(key, value)
    # Seeds are digests of JSON, in which 30 and 30.0 differ.
    for other in (shown(checked).upper(), np.array(value), checked):
        assert repr(RunSettings.checked(key, other)) == repr(checked)


@pytest.mark.parametrize(
    ("key", "value", "allowed"),
    [
        ("phase_noise", 2, "from 0 to 1 rad/sample"),
        ("num_taps", 0, "from 1 to 1024"),
        ("num_taps", 2.5, "a whole number"),
        ("num_taps", True, "a finite number"),
        ("user_gains_db", [0, 0, 0, 0, 0, 200], "each from -150 to 150 dB"),
        ("csi", "perfekt", "Did you mean 'perfect'"),
        ("ici_aware", "perhaps", "boolean"),
    ],
)
def test_a_config_the_link_and_the_analysis_refuse_a_value_with_its_range(key, value, allowed):
    callers = (lambda **keys: load_config(keys), rs.RSSCMALink, lambda **keys: rs.analysis.ber("li2022", 10, **keys))
    for caller in callers:
        with pytest.raises((ValueError, ConfigError), match=f"{key}.*{allowed}"):
            caller(**{key: value})


@pytest.mark.parametrize("name", ["RSSCMALink", "RSSCMADetector", "ber"])
def test_help_describes_every_argument(name):
    target = rs.analysis.ber if name == "ber" else getattr(rs, name)
    described = ", ".join(re.findall(r"^ {4}([\w, ]+):", inspect.getdoc(target), re.MULTILINE)).split(", ")
    assert inspect.signature(target).parameters.keys() - {"keys"} <= set(described)


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: rs.RSSCMALink(phase_nois=0.1), "Did you mean 'phase_noise'"),
        (lambda: rs.RSSCMALink(channel_model=rs.NoFading(), num_taps=2), "num_taps is for a named channel"),
        (lambda: rs.analysis.ber("li2022", 10, coderate=0.5), "no argument 'coderate'"),
        (lambda: rs.analysis.ber("li2022", 10, num_taps=40), "inter-symbol interference"),
        (lambda: load_config({"channel": "taps", "tap_delays": [0, 1.5]}), "whole numbers"),
    ],
)
def test_an_argument_that_would_be_lost_is_refused(call, hint):
    with pytest.raises((ValueError, TypeError, ConfigError), match=hint):
        call()


def test_settings_are_frozen_and_travel_to_a_worker():
    settings = RunSettings.of({"cfo": "0.05", "receiver": "JOINT"})
    assert pickle.loads(pickle.dumps(settings)).changed == {"cfo": 0.05, "receiver": "joint"}
    with pytest.raises(ValidationError, match="frozen"):
        settings.cfo = 0.1


def test_a_config_is_checked_without_the_slow_libraries():
    program = """
import sys
from sionna_rsscma.eval.cli import main
main(["--set", "coderate=0.5", "--set", "channel=tdl-a", "--set", "detector=ml", "--set", "cfo=1000"])
print(*{"tensorflow", "numba", "matplotlib", "pandas", "distributed"} & sys.modules.keys())"""
    assert not python(program).strip()
