"""The program of ``python -m sionna_rsscma.eval``."""

import os
import signal
import sys
import threading

from .._support.messages import reopen_closed_streams
from .cli import main

_LONGEST_EXIT_SECONDS = 10

if __name__ == "__main__":
    reopen_closed_streams()
    status = main()
    reopen_closed_streams()
    # All is saved. A batch that hangs must not hold up the exit, and another Ctrl-C needs no traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    timer = threading.Timer(_LONGEST_EXIT_SECONDS, os._exit, [status])
    timer.daemon = True
    timer.start()
    sys.exit(status)
