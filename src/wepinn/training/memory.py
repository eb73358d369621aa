"""Estimates the memory that training needs, and refuses at once what will not fit."""

import psutil
import torch
from torch import Tensor

from wepinn.errors import InputError, warn
from wepinn.marching.effort import JACOBIAN_WEIGHTS
from wepinn.methods.base import Method
from wepinn.networks.field import POINTS_AT_ONCE
from wepinn.recipe import Recipe
from wepinn.training.machine import memory_limit

# Tensors of the weights' size that live at once: weights, gradients, state and temporaries.
COPIES = {"soap": 24, "adam": 5}
# Derivatives of the network keep this many times the activations of a plain pass.
DIFFERENTIATED = 4
PROBE_POINTS = 16


def check_weights(recipe: Recipe, devices: int) -> None:
    """What the hidden layers of our own networks take at least, before any is allocated."""
    width, depth = (recipe.network.get(key) for key in ("width", "depth"))
    sizes_are_sound = all(isinstance(n, int | float) and 0 < n <= 2048 for n in (width, depth))
    if not recipe.own_network and width and depth and sizes_are_sound:
        needed = 4 * width**2 * (depth - 1) * COPIES[recipe.optimizer.kind] * devices
        _refuse_above(needed, _process_limit(), "this machine allows")


def check_memory(needed: float, devices: int = 1, gpu_size: int | None = None) -> None:
    """Refuse ``needed`` bytes on each of ``devices`` cores, or on a GPU, if they cannot fit."""
    if gpu_size:
        _refuse_above(needed, gpu_size, "the GPU has")
        return
    _refuse_above(needed * devices, _process_limit(), "this machine allows")
    if needed * devices > (free := psutil.virtual_memory().available):
        warn(
            f"Training needs about {_size(needed * devices)} of memory, and only {_size(free)} is "
            "free now. Close other programs, or lower network.width or network.depth."
        )


def check_jacobian(method: Method) -> None:
    """Refuse a finish by Gauss-Newton for a network whose Jacobian would not fit."""
    count = sum(weight.numel() for weight in method.network.parameters())
    if method.recipe.finish == "gauss_newton" and count > JACOBIAN_WEIGHTS:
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


def _process_limit() -> int:
    """Return the machine's `memory_limit`, or less if ulimit allows this process less."""
    if hasattr(psutil, "RLIMIT_AS"):  # Linux
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            return min(memory_limit(), address_space)
    return memory_limit()


def _refuse_above(needed: float, limit: int, place: str) -> None:
    if needed > limit:
        raise InputError(
            f"Training would need about {_size(needed)} of memory, and {place} {_size(limit)}. "
            "Lower network.width, network.depth, grid.t or grid.x."
        )


def _size(count: float) -> str:
    return f"{count / 2**30:.3g} GiB"
