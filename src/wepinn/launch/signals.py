"""The signals that ask a run to save and stop."""

import signal

# SIGUSR2 is a scheduler's warning that time is running out. Windows has none.
STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, name)
)
