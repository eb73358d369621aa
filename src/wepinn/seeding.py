"""Seeds the global generators of torch, NumPy and Python, from which a user's own code draws."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


def derived_seed(*numbers: int) -> int:
    """Return a seed for the stream that ``numbers`` name, independent of every other stream."""
    return int(np.random.SeedSequence([len(numbers), *numbers]).generate_state(1)[0])


def seed_all(seed: int) -> None:
    """Seed every global generator. This is quick enough to do at each step."""
    # torch.manual_seed would also queue a call for each kind of device that has not started.
    torch.default_generator.manual_seed(seed)
    if torch.cuda.is_initialized():
        torch.cuda.manual_seed(seed)
    np.random.seed(seed % 2**32)
    random.seed(seed)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Draw from ``seed`` for a while, and then put the caller's generators back as they were."""
    gpus = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
    of_numpy, of_python = np.random.get_state(), random.getstate()
    with torch.random.fork_rng(devices=gpus):
        seed_all(seed)
        try:
            yield
        finally:
            np.random.set_state(of_numpy)
            random.setstate(of_python)
