"""Chooses the devices and the threads that a run trains on."""

from contextlib import suppress

import torch

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.methods.base import Method
from wepinn.training.machine import Needs, Reserve
from wepinn.training.memory import check_memory, estimate

# In points times weights. Most of a smaller step is the cost of calling torch, which neither
# threads nor a GPU lessen.
LARGE_STEP = 1e8
AVAILABLE_THREADS = torch.get_num_threads()


def hide_unusable_cuda() -> None:
    """Make torch say that CUDA is unavailable if it cannot start, as under a driver that is old.

    Once Lightning is imported, torch only asks whether the driver lists a GPU. Lightning and the
    optimisers then call CUDA even in a run on the CPU.
    """
    if torch.cuda.is_available():
        with suppress(Exception):  # its type depends on the build and the driver
            torch.cuda.init()
            return
        vars(torch.cuda)["is_available"] = lambda: False


def choose_devices(method: Method, rank: int, reserve: Reserve) -> None:
    """Settle ``trainer.accelerator`` in the method's config, and note its ``gpus`` there.

    Rank zero chooses for all ranks. Each tries only its own GPU, since a trial leaves memory taken.
    """
    trainer, memory = method.recipe.config["trainer"], estimate(method)
    if _wants_gpu(method):
        fault = _take_gpu(method, rank, reserve, memory)
        if fault is None:
            trainer["accelerator"] = "cuda"
            return
        cause = f"torch {torch.__version__} cannot use this machine's GPU ({fault})."
        if trainer["accelerator"] != "auto":
            raise InputError(f"{cause} Install a build of torch for it, or use trainer=cpu.")
        log.warning("Warning: %s Training on the CPU; trainer=cpu skips the attempt.", cause)
    check_memory(memory, trainer["devices"])
    trainer["accelerator"], trainer["gpus"] = "cpu", reserve(Needs(trainer["devices"], memory))


def threads_for(method: Method, cores: int = AVAILABLE_THREADS) -> int:
    """Return the threads for each device of a run that may use ``cores`` cores in all."""
    trainer = method.recipe.config["trainer"]
    if trainer["threads"] != "auto":
        return trainer["threads"]
    share = min(cores, AVAILABLE_THREADS) // trainer["devices"]
    return max(share, 1) if has_large_step(method) else 1


def has_large_step(method: Method) -> bool:
    """Return whether a step of the method gains from a GPU, or from several threads."""
    return method.points_per_step * sum(p.numel() for p in method.parameters()) > LARGE_STEP


def _wants_gpu(method: Method) -> bool:
    """``auto`` passes over Apple's GPU, which lacks the decompositions that SOAP needs."""
    trainer = method.recipe.config["trainer"]
    if trainer["accelerator"] != "auto":
        return trainer["accelerator"] != "cpu"
    return torch.cuda.device_count() > 0 and (trainer["devices"] > 1 or has_large_step(method))


def _take_gpu(method: Method, rank: int, reserve: Reserve, memory: float) -> str | None:
    """Reserve the run's GPUs, and try this rank's. Return why it does not work, if it does not."""
    trainer, listed = method.recipe.config["trainer"], torch.cuda.device_count()
    if listed < trainer["devices"]:
        raise InputError(
            f"The run asks for {trainer['devices']} CUDA GPU(s) and this machine has {listed}. "
            "Lower trainer.devices, or use trainer=cpu."
        )
    try:
        if rank == 0:
            sizes = [torch.cuda.get_device_properties(gpu).total_memory for gpu in range(listed)]
            check_memory(memory, gpu_size=max(sizes))
            trainer["gpus"] = reserve(Needs(trainer["devices"], memory, tuple(sizes)))
        torch.cuda.set_device(trainer["gpus"][rank])
        # Torch also lists a GPU that it has no kernels for, or whose memory is full.
        matrix = torch.ones(2, 2, device="cuda")
        (matrix @ matrix).sum().item()  # reading the result brings out an asynchronous error
    except (RuntimeError, AssertionError) as error:  # the latter from a build without CUDA
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None
