"""A signal ends the work, whatever the code that it lands in makes of it."""

import signal
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from sionna_rsscma.eval.execution import signals
from sionna_rsscma.eval.execution.signals import guarded, interruptible

pytestmark = pytest.mark.usefixtures("ctrl_c")
interrupt = partial(signal.raise_signal, signal.SIGINT)


def swallowing():
    with suppress(BaseException):
        interrupt()


def swallowing_and_going_on():
    swallowing()
    time.sleep(60)
    Path("went on").touch()


def converting():
    try:
        interrupt()
    except KeyboardInterrupt as error:
        raise TypeError("something else") from error


class Interrupted:
    def __del__(self):
        interrupt()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "work", [interrupt, swallowing, swallowing_and_going_on, converting, lambda: Interrupted() and 0]
)
def test_ctrl_c_arrives(work):
    with pytest.raises(KeyboardInterrupt):
        guarded(partial(interruptible, work))
    assert not Path("went on").exists()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert guarded(partial(interruptible, lambda: 3)) == 3


@pytest.mark.parametrize("hangs", [False, True])
def test_an_import_finishes_first_unless_it_hangs(hangs, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(signals, "_LONGEST_DELAY", 0.1 if hangs else 1e3)
    Path("slow_module.py").write_text(f"import signal, time\nsignal.raise_signal(2)\ntime.sleep({60 * hangs})")
    with pytest.raises(KeyboardInterrupt):
        guarded(partial(interruptible, lambda: __import__("slow_module")))
    assert (sys.modules.pop("slow_module", None) is None) == hangs


def test_saving_is_not_cut_short_and_the_signal_comes_after_it():
    with pytest.raises(KeyboardInterrupt):
        guarded(lambda: [interrupt(), Path("saved").touch()])
    assert Path("saved").exists()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2, signal.SIGXCPU])
def test_another_signal_ends_a_program_with_its_status_unless_that_ignores_it(number, capsys):
    work, usual = partial(interruptible, partial(signal.raise_signal, number)), signal.signal(number, signal.SIG_IGN)
    try:
        guarded(work)
        signal.signal(number, signal.SIG_DFL)
        with pytest.raises(SystemExit) as ending:
            guarded(work)
    finally:
        signal.signal(number, usual)
    assert ending.value.code == 128 + number
    assert capsys.readouterr().err == f"Stopped by {number.name}.\n"
