"""Which kind of device a run trains on."""

import torch

from wepinn.console import log
from wepinn.errors import InputError, one_of
from wepinn.training.settings import Config


def accelerator(config: Config) -> str:
    """``auto`` passes over Apple's GPU, which lacks the decompositions that SOAP needs."""
    names = ("auto", "cpu", "cuda", "gpu")
    name = one_of("trainer.accelerator", config["trainer"]["accelerator"], names)
    wants_gpu = torch.cuda.is_available() if name == "auto" else name != "cpu"
    return "cuda" if wants_gpu else "cpu"


def check_devices(config: Config, rank: int = 0) -> None:
    """Refuse GPUs that are missing or do not work. For ``auto``, put the CPU in ``config``.

    Each rank tries its own GPU, since a trial leaves memory taken on it. Only rank zero can still
    choose the CPU for all.
    """
    trainer = config["trainer"]
    if accelerator(config) == "cpu":
        return
    if rank:
        torch.cuda.set_device(rank)
    fault = _gpu_fault() if torch.cuda.is_available() else None
    if fault:
        cause = f"torch {torch.__version__} cannot use this machine's GPU ({fault})."
        if rank or trainer["accelerator"] != "auto":
            raise InputError(f"{cause} Install a build of torch for it, or use trainer=cpu.")
        log.warning("Warning: %s Training on the CPU; trainer=cpu skips the attempt.", cause)
        trainer["accelerator"] = "cpu"
    elif torch.cuda.device_count() < trainer["devices"]:
        raise InputError(
            f"The run asks for {trainer['devices']} CUDA GPU(s) and this machine has "
            f"{torch.cuda.device_count()}. Lower trainer.devices, or use trainer=cpu."
        )


def _gpu_fault() -> str | None:
    """Torch also calls a GPU available if it has no kernels for it, or the GPU's memory is full."""
    try:
        matrix = torch.ones(2, 2, device="cuda")
        (matrix @ matrix).sum().item()  # reading the result brings out an asynchronous error
    except Exception as error:  # its type depends on the build and the driver
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None
