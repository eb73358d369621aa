"""The signals that ask a run to save and stop."""

import signal

# The last two are a scheduler's warnings that time is running out. Windows has neither.
STOP_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
)
# As in Lightning, this one also asks that a batch job be put back in the queue.
REQUEUE_SIGNAL = getattr(signal, "SIGUSR1", None)
_held: list[int] = []


def hold_requeue_signal() -> None:
    """Outside training it waits to be asked for, since to die of it would end the job for good."""
    if REQUEUE_SIGNAL:
        signal.signal(REQUEUE_SIGNAL, lambda received, _: _held.append(received))


def held_signal() -> int:
    return _held.pop() if _held else 0
