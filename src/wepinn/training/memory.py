"""Estimates the memory that training needs, and refuses at once what will not fit."""

from contextlib import suppress
from pathlib import Path

import psutil
import torch
from torch import Tensor

from wepinn.errors import InputError, warn
from wepinn.marching.effort import JACOBIAN_WEIGHTS
from wepinn.methods.base import Method
from wepinn.networks.piece import POINTS_AT_ONCE
from wepinn.recipe import Recipe

CGROUPS, OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# Tensors of the weights' size that live at once: weights, gradients, state and temporaries.
COPIES = {"soap": 24, "adam": 5}
# Derivatives of the network keep this many times the activations of a plain pass.
DIFFERENTIATED = 4
PROBE_POINTS = 16
USABLE = 0.9  # of a machine's memory: the system and the libraries take the rest


def check_weights(recipe: Recipe, on_gpu: bool, devices: int) -> None:
    """What the hidden layers of our own networks take at least, before any is allocated."""
    width, depth = (recipe.network.get(key) for key in ("width", "depth"))
    sizes_are_sound = all(isinstance(n, int | float) and 0 < n <= 2048 for n in (width, depth))
    if not recipe.own_network and width and depth and sizes_are_sound:
        _refuse_above(4 * width**2 * (depth - 1) * COPIES[recipe.optimizer.kind], on_gpu, devices)


def check_memory(method: Method, on_gpu: bool, devices: int) -> None:
    if method.recipe.finish == "gauss_newton":
        _check_jacobian(method)
    needed = estimate(method)
    _refuse_above(needed, on_gpu, devices)
    free = psutil.virtual_memory().available
    if not on_gpu and needed * devices > free:
        warn(
            f"Training needs about {_size(needed * devices)} of memory, and only {_size(free)} is "
            "free now. Close other programs, or lower network.width or network.depth."
        )


def _check_jacobian(method: Method) -> None:
    if (count := sum(weight.numel() for weight in method.network.parameters())) > JACOBIAN_WEIGHTS:
        raise InputError(
            f"{count:,} are too many weights for finish=gauss_newton, which keeps a row of them "
            f"for every box. Use finish=lbfgs, or a network with at most {JACOBIAN_WEIGHTS:,}."
        )


def estimate(method: Method) -> float:
    """Bytes on one device: the weights with the optimiser's state, and what backward needs."""
    weights = sum(weight.nbytes for weight in method.network.parameters())
    per_point = (_saved(method, 2 * PROBE_POINTS) - _saved(method, PROBE_POINTS)) / PROBE_POINTS
    passes = DIFFERENTIATED if method.differentiates else 1
    # Reading out jumps differentiates the network too, at many points at once.
    points = max(passes * method.points_per_step, POINTS_AT_ONCE if method.mixture else 0)
    activations = per_point * points
    return weights * COPIES[method.recipe.optimizer.kind] + activations


def memory_limit() -> int:
    """The machine's memory, or less if a container, a scheduler or ulimit allows less."""
    limits = [int(USABLE * psutil.virtual_memory().total), *_cgroup_limits()]
    if hasattr(psutil, "RLIMIT_AS"):  # Linux
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space)
    return min(limits)


def _cgroup_limits() -> list[int]:
    """Those of our group and of every group above it, in both versions of cgroups."""
    limits: list[int] = []
    for line in OWN_CGROUP.read_text().splitlines() if OWN_CGROUP.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    limits.append(int((CGROUPS / controllers / folder / name).read_text()))
    return limits


def _saved(method: Method, count: int) -> int:
    """The bytes that a pass over ``count`` points keeps for its gradient."""
    kept: dict[int, torch.UntypedStorage] = {}

    def keep(tensor: Tensor) -> Tensor:
        kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
        return tensor.detach()

    network, rows = method.network, 1 + method.user_problem.law.dimension
    points = torch.linspace(0, 1, count).repeat(rows, 1).to(next(network.parameters()))
    with network.evaluating(), torch.autograd.graph.saved_tensors_hooks(keep, lambda x: x):
        network(network.encode(points))
    return sum(storage.nbytes() for storage in kept.values())


def _refuse_above(needed: float, on_gpu: bool, devices: int) -> None:
    if on_gpu:
        place, limit = "the GPU has", torch.cuda.get_device_properties(0).total_memory
    else:
        place, limit, needed = "this machine allows", memory_limit(), needed * devices
    if needed > limit:
        raise InputError(
            f"Training would need about {_size(needed)} of memory, and {place} {_size(limit)}. "
            "Lower network.width, network.depth, grid.t or grid.x."
        )


def _size(count: float) -> str:
    return f"{count / 2**30:.3g} GiB"
