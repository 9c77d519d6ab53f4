"""A plugin's digest follows its code and its values, and nothing else."""

import pytest

from sionna_rsscma._support.plugins import Plugin
from sionna_rsscma._support.user_code import UserCode
from tests.support import python

NOTEBOOK = """
import functools, logging, numpy as np
GAIN, TABLE, OPTIONS = 2.0, np.arange(3), {"rule": "a", "set": {"x", "y"}}
LOG, calls, unrelated = logging.getLogger(), [], 1
@functools.cache
def helper(x, power=2):
    return x ** power
class Base:
    @property
    def offset(self):
        return 5
class Detector(Base):
    def __call__(self, y):
        calls.append(LOG)
        return [GAIN * TABLE * helper(item) + self.offset for item in y if OPTIONS]
def factory(encoder, damping=0.5):
    return Detector()
"""


def factory_of(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["factory"]


@pytest.mark.parametrize(
    "edit",
    [
        ("2.0", "3.0"),
        ("(3)", "(4)"),
        ('"a"', '"b"'),
        ("power=2", "power=3"),
        ("n 5", "n 6"),
        (") + s", ") - s"),
        ("0.5", "0.6"),
    ],
)
def test_an_edit_anywhere_in_reach_changes_the_digest(edit):
    assert UserCode(factory_of(NOTEBOOK.replace(*edit))).digest != UserCode(factory_of(NOTEBOOK)).digest


def test_another_process_and_an_unrelated_edit_keep_it():
    program = NOTEBOOK.replace("[], 1", "[], 2") + "from sionna_rsscma._support.user_code import UserCode\n"
    assert python(f"\n\n{program}print(UserCode(factory).digest)").strip() == UserCode(factory_of(NOTEBOOK)).digest


def test_what_it_does_to_itself_in_a_run_is_no_edit():
    factory = factory_of(NOTEBOOK)
    plugin = Plugin.of("receiver", "mine", factory)
    first = plugin.with_digest()
    factory(None)([1])
    first.ignore_own_changes()
    assert plugin.with_digest().digest == first.digest
    factory.__globals__["OPTIONS"]["rule"] = "b"
    assert plugin.with_digest().digest != first.digest
