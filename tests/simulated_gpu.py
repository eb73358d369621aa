"""A stand-in for a CUDA GPU, on which whole runs train with real numbers.

Every tensor stays on the CPU, but those that the program puts on "cuda" are marked, say that they
are there, and obey CUDA's rules: they mix with no host tensor, and never become NumPy arrays.
It knows nothing of kernels, of speed, or of what happens inside a backward pass.
"""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import torch
from torch import Tensor
from torch._C import _functorch as functorch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")
# These read no numbers of their other tensors.
BY_SHAPE = {"expand_as", "view_as", "_has_compatible_shallow_copy_type", "__deepcopy__"}
# CUDA's kernels for these take a host tensor without axes as a plain number.
WITH_HOST_SCALARS = {
    *("add", "radd", "iadd", "sub", "rsub", "isub", "mul", "rmul", "imul", "pow", "rpow"),
    *("div", "rdiv", "truediv", "itruediv", "mod", "remainder", "atan2", "minimum", "maximum"),
    *("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "logical_and", "logical_or", "where"),
    *("fill", "masked_fill", "broadcast_tensors"),
}


def storage_of(tensor):
    """Within vmap or grad, that of the tensor which the transforms have wrapped."""
    while functorch.is_functorch_wrapped_tensor(tensor):
        tensor = functorch.get_unwrapped(tensor)
    return tensor.untyped_storage()


def on_gpu(tensor):
    try:
        return getattr(storage_of(tensor), "is_on_gpu", False)
    except NotImplementedError:  # a sparse tensor: we keep those on the host
        return False


def marked(result):
    for tensor in tensors_in(result):
        storage_of(tensor).is_on_gpu = True
    return result


def tensors_in(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, Tensor)]


def is_cuda(device):
    return isinstance(device, str | torch.device) and torch.device(device).type == "cuda"


class SimulatedGPU(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__":
            return self.attribute(function, args[0])
        if name in ("to", "type_as", "cpu", "cuda"):
            return self.moved(name, args, kwargs)
        if name == "_parse_to":  # which Module.to asks for the device
            device, *rest = function(*args, **kwargs)
            return GPU if any(map(on_gpu, tensors_in(args))) else device, *rest
        if kwargs.get("device") is not None:
            return self.made_on(kwargs["device"], function, args, kwargs)
        tensors = tensors_in((args[:1], ()) if name in BY_SHAPE else (args, kwargs))
        if not any(map(on_gpu, tensors)) or name in ("__set__", "copy_", "_foreach_copy_"):
            return function(*args, **kwargs)
        if name == "grad":  # each gradient lies where its input does
            gradients = function(*args, **kwargs)
            for gradient, of in zip(gradients, tensors_in(args[1]), strict=True):
                marked(gradient if on_gpu(of) else None)
            return gradients
        self.check(name, args, tensors)
        inputs = {storage_of(tensor)._cdata for tensor in tensors if not on_gpu(tensor)}
        result = function(*args, **kwargs)
        marked([t for t in tensors_in(result) if storage_of(t)._cdata not in inputs])
        return result

    def check(self, name, args, tensors):
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy.")
        if name in ("__getitem__", "__setitem__") and on_gpu(args[0]):
            # Indices may be the host's, and so may a value that is copied into a slice.
            tensors = [t for t in tensors_in(args[2:]) if t.ndim and tensors_in(args[1])]
        elif name.strip("_") in WITH_HOST_SCALARS:
            tensors = [tensor for tensor in tensors if tensor.ndim]
        elif name == "new_tensor":
            tensors = []
        if not all(map(on_gpu, tensors)):
            raise RuntimeError(f"{name} found tensors on two devices, cuda:0 and cpu.")

    def attribute(self, getter, tensor):
        name, value = getter.__self__.__name__, getter(tensor)
        if not on_gpu(tensor):
            return value
        return {"device": GPU, "is_cuda": True, "is_cpu": False}.get(name, marked(value))

    def moved(self, name, args, kwargs):
        tensor, given = args[0], [*args[1:], *kwargs.values()]
        device = {"cpu": CPU, "cuda": GPU}.get(name, GPU if on_gpu(tensor) else CPU)
        dtype = tensor.dtype
        for value in given:
            if isinstance(value, Tensor):
                device, dtype = GPU if on_gpu(value) else CPU, value.dtype
            elif isinstance(value, torch.dtype):
                dtype = value
            elif isinstance(value, str | torch.device):
                device = torch.device(value)
        result = tensor.to(dtype, copy=is_cuda(device) != on_gpu(tensor))
        return marked(result) if is_cuda(device) else result

    def made_on(self, device, function, args, kwargs):
        if not is_cuda(device):
            return function(*args, **kwargs)
        return marked(function(*args, **kwargs | {"device": CPU}).clone())


@contextmanager
def simulated_gpu():
    """Meanwhile, torch and Lightning find one working GPU."""
    nothing = lambda *_, **__: None  # noqa: E731
    answers = {
        "is_available": lambda: True,
        "device_count": lambda: 1,
        "get_device_properties": lambda _: SimpleNamespace(total_memory=2**34),
        "get_device_capability": lambda _=None: (7, 0),
        "get_device_name": lambda _=None: "a simulated GPU",
        "get_rng_state_all": list,
        "is_current_stream_capturing": lambda: False,
        **dict.fromkeys(["init", "set_device", "set_rng_state_all", "synchronize"], nothing),
    }
    with ExitStack() as stack:
        for name, answer in answers.items():
            stack.enter_context(patch.object(torch.cuda, name, answer))
        stack.enter_context(SimulatedGPU())
        yield
