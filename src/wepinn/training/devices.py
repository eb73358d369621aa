"""Estimates training's memory and time, and chooses its devices, threads and compiling."""

import os
import shutil
from contextlib import suppress

import psutil
import torch
from torch import Tensor

from wepinn.console import log
from wepinn.errors import InputError, warn
from wepinn.methods.base import Method
from wepinn.networks.field import POINTS_AT_ONCE
from wepinn.recipe import Recipe
from wepinn.training.machine import Needs, Reserve, memory_limit
from wepinn.training.settings import Config

# In points times weights. Most of a smaller step is the cost of calling torch, which neither
# threads nor a GPU lessen.
LARGE_STEP = 1e8
AVAILABLE_THREADS = torch.get_num_threads()
# Tensors of the weights' size that live at once: weights, gradients, state and temporaries.
COPIES = {"soap": 24, "adam": 5}
# What a loss that differentiates the network costs, as a multiple of one that does not.
DIFFERENTIATED_MEMORY, DIFFERENTIATED_TIME = 4, 2
# On one CPU core, the seconds that a step takes for each variable; and at each point, for each
# weight and for each byte of activations.
PER_VARIABLE, PER_WEIGHT, PER_BYTE = 3.5e-3, 5.5e-11, 7.3e-10

# Each grid of each window is compiled by itself. That takes up to a minute, and saves a third.
SECONDS_THAT_PAY = 180.0


def estimated_memory(method: Method) -> float:
    """Return the bytes on one device: the weights, the optimiser's state and the activations."""
    weights = sum(weight.nbytes for weight in method.network.parameters())
    passes = DIFFERENTIATED_MEMORY if method.differentiates else 1
    # Reading out jumps differentiates the network too, at many points at once.
    points = max(passes * method.points_per_step, POINTS_AT_ONCE if method.mixture else 0)
    return weights * COPIES[method.recipe.optimizer.kind] + points * _bytes_per_point(method)


def estimated_seconds(method: Method, finish: bool = True) -> float:
    """Return roughly how long the planned steps take on one CPU core, with any ``finish``."""
    weights = sum(weight.numel() for weight in method.network.parameters())
    per_point = PER_WEIGHT * weights + PER_BYTE * _bytes_per_point(method)
    per_point *= DIFFERENTIATED_TIME if method.differentiates else 1
    window, effort, total = method.problem, method.marcher.controller.effort, 0.0
    share = method.points_per_step / (window.spec.rows * window.spec.cells**window.dimension)
    for spec in method.marcher.plan if method.planned_steps else []:
        points = sum(rows * cells**window.dimension for rows, cells in spec.grids) / len(spec.grids)
        finishing = finish * effort.cost(0, spec.finish_steps) / effort.cost(1, 0)
        steps = spec.steps - spec.finish_steps + finishing
        total += steps * (PER_VARIABLE * window.variables + per_point * share * points)
    return total


def _bytes_per_point(method: Method) -> float:
    """Return the activations that a pass through the network keeps for each further point."""
    network, rows = method.network, 1 + method.problem.dimension + len(method.problem.member)

    def saved(count: int) -> int:
        kept: dict[int, torch.UntypedStorage] = {}

        def keep(tensor: Tensor) -> Tensor:
            kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
            return tensor.detach()

        points = torch.linspace(0, 1, count).repeat(rows, 1).to(next(network.parameters()))
        with network.evaluating(), torch.autograd.graph.saved_tensors_hooks(keep, lambda x: x):
            network(network.encode(points))
        return sum(storage.nbytes() for storage in kept.values())

    return (saved(32) - saved(16)) / 16


def check_weights(recipe: Recipe, devices: int) -> None:
    """Refuse one of our networks whose hidden layers cannot fit, before any is allocated."""
    width, depth = (recipe.network.get(key, 0) for key in ("width", "depth"))
    sizes_are_sound = all(isinstance(n, int | float) and 0 < n <= 2048 for n in (width, depth))
    if sizes_are_sound and not recipe.own_network:
        _check_memory(4 * width**2 * (depth - 1) * COPIES[recipe.optimizer.kind] * devices)


def _check_memory(needed: float, gpu_size: int = 0) -> None:
    """Refuse ``needed`` bytes if they cannot fit into the GPU, or without one into this process."""
    place, limit = (
        ("the GPU has", gpu_size) if gpu_size else ("this machine allows", memory_limit())
    )
    if not gpu_size and hasattr(psutil, "RLIMIT_AS"):  # ulimit, on Linux
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        limit = limit if address_space == psutil.RLIM_INFINITY else min(limit, address_space)
    if needed > limit:
        raise InputError(
            f"Training would need about {needed / 2**30:.3g} GiB of memory, and {place} "
            f"{limit / 2**30:.3g} GiB. Lower network.width, network.depth, grid.t or grid.x."
        )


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
    ``auto`` passes over Apple's GPU, which lacks the decompositions that SOAP needs.
    """
    trainer, memory = method.recipe.config["trainer"], estimated_memory(method)
    asked, devices = trainer["accelerator"], trainer["devices"]
    gpu_pays = asked == "auto" and (devices > 1 or has_large_step(method))
    if asked in ("cuda", "gpu") or (gpu_pays and torch.cuda.device_count() > 0):
        try:
            _take_gpu(trainer, rank, reserve, memory)
            return
        except (RuntimeError, AssertionError) as error:  # the latter from a build without CUDA
            fault = str(error).strip().partition("\n")[0] or type(error).__name__
        cause = f"torch {torch.__version__} cannot use this machine's GPU ({fault})."
        if asked != "auto":
            raise InputError(f"{cause} Install a build of torch for it, or use trainer=cpu.")
        log.warning("Warning: %s Training on the CPU; trainer=cpu skips the attempt.", cause)
    _check_memory(memory * devices)
    if memory * devices > (free := psutil.virtual_memory().available):
        warn(
            f"Training needs about {memory * devices / 2**30:.3g} GiB of memory, and only "
            f"{free / 2**30:.3g} GiB is free now. Close other programs, or shrink the network."
        )
    trainer["accelerator"], trainer["gpus"] = "cpu", reserve(Needs(devices, memory))


def _take_gpu(trainer: Config, rank: int, reserve: Reserve, memory: float) -> None:
    """Reserve the run's GPUs, and try a product on this rank's."""
    if (listed := torch.cuda.device_count()) < trainer["devices"]:
        raise InputError(
            f"The run asks for {trainer['devices']} CUDA GPU(s) and this machine has {listed}. "
            "Lower trainer.devices, or use trainer=cpu."
        )
    if rank == 0:
        sizes = [torch.cuda.get_device_properties(gpu).total_memory for gpu in range(listed)]
        _check_memory(memory, max(sizes))
        trainer["gpus"] = reserve(Needs(trainer["devices"], memory, tuple(sizes)))
    torch.cuda.set_device(trainer["gpus"][rank])
    # Torch also lists a GPU that it has no kernels for, or whose memory is full.
    matrix = torch.ones(2, 2, device="cuda")
    (matrix @ matrix).sum().item()  # reading the result brings out an asynchronous error
    trainer["accelerator"] = "cuda"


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


def choose_compiling(method: Method) -> None:
    """Set ``method.compiles``, once the devices are chosen.

    ``auto`` goes by the plan and not by a clock, so that a resumed run makes the same choice. It
    takes only the package's own losses, on one CPU device, where compiling has been tried.
    """
    trainer = method.recipe.config["trainer"]
    asked, obstacle = trainer["compile"], _obstacle(method)
    if asked is True and obstacle:
        raise InputError(f"trainer.compile=true cannot work, since {obstacle}.")
    if asked != "auto" or obstacle:
        method.compiles = asked is True
        return
    is_ours = type(method).__module__.startswith("wepinn.") and not method.recipe.own_network
    is_tried = is_ours and trainer["accelerator"] == "cpu" and trainer["devices"] == 1
    grids = sum(len(spec.grids) for spec in method.marcher.plan)
    is_long = estimated_seconds(method, finish=False) > SECONDS_THAT_PAY * grids
    method.compiles = is_tried and method.holds_jumps and not method.added_loss and is_long


def _obstacle(method: Method) -> str | None:
    if method.differentiates:
        return f"{method.name} differentiates its network, and torch compiles no second derivative"
    if method.user_problem.family:
        return "each step of a family has other data, and would be compiled again"
    if not shutil.which(compiler := os.environ.get("CXX", "g++")):
        return f"this machine has no C++ compiler named {compiler}; CXX may name another"
    return None
