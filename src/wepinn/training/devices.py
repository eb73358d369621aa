"""Which kind of device a run trains on."""

import torch

from wepinn.errors import InputError, one_of
from wepinn.training.settings import Config


def accelerator(config: Config) -> str:
    """``auto`` passes over Apple's GPU, which lacks the decompositions that SOAP needs."""
    names = ("auto", "cpu", "cuda", "gpu")
    name = one_of("trainer.accelerator", config["trainer"]["accelerator"], names)
    wants_gpu = torch.cuda.is_available() if name == "auto" else name != "cpu"
    return "cuda" if wants_gpu else "cpu"


def check_devices(config: Config) -> None:
    devices = config["trainer"]["devices"]
    if accelerator(config) == "cuda" and torch.cuda.device_count() < devices:
        raise InputError(
            f"The run asks for {devices} CUDA GPU(s) and this machine has "
            f"{torch.cuda.device_count()}. Lower trainer.devices, or use trainer=cpu."
        )
