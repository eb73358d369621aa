"""The life of a rank above zero, whether rank zero or ``srun`` has started it. Light to import."""

import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import NoReturn

from wepinn.errors import DivergenceError, InputError
from wepinn.launch.signals import STOP_SIGNALS


def serve(line: Connection) -> NoReturn:
    """Carry out rank zero's orders until it hangs up or dies.

    An order is a function that builds a method, and returns the function that trains it. After
    each of the two we answer None, or else what went wrong.
    """
    for number in STOP_SIGNALS:  # rank zero decides when to stop
        signal.signal(number, signal.SIG_IGN)
    orders: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                orders.put(line.recv_bytes())
        _leave()

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            train = pickle.loads(orders.get())()
            line.send(None)
            train()
            line.send(None)
    except Exception as error:
        expected = isinstance(error, DivergenceError | InputError)
        if not expected:
            traceback.print_exc()
        with suppress(OSError):
            line.send(str(error) if expected else f"{type(error).__name__}: {error}")
    _leave()


def _leave() -> NoReturn:
    """With status zero, since rank zero speaks for the run, and must be left to record it."""
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(0)
