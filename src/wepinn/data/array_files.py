"""Loads named arrays from NPY, NPZ, MAT and HDF5 files. Nothing is unpickled."""

import functools
import subprocess
import sys
import warnings
from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np

from wepinn.data import mat_to_npz
from wepinn.data.rows import MAX_CELLS, check_size
from wepinn.errors import InputError

Arrays = dict[str, np.ndarray]
HDF5 = b"\x89HDF\r\n\x1a\n"


def load_arrays(content: bytes, suffix: str) -> Arrays | None:
    """The arrays of a file, or None if neither its first bytes nor its suffix promise any."""
    numpy_advice = "Save it with numpy.savez, or as CSV"
    if content.startswith(b"\x93NUMPY") or suffix == ".npy":
        return _guarded(_numpy, content, f"an NPY file of numbers. {numpy_advice}")
    if content.startswith(b"PK\x03\x04") or suffix == ".npz":
        return _guarded(_numpy, content, f"an NPZ file of numeric arrays. {numpy_advice}")
    if HDF5 in (content[:8], content[512:520]):
        return _guarded(_hdf5, content, "a whole HDF5 or MAT 7.3 file. Save it again")
    # MATLAB's save -ascii writes text under the same suffix.
    if b"\0" in content[:128] and (content.startswith(b"MATLAB") or suffix == ".mat"):
        return _guarded(_matlab, content, "a whole MAT file. Save it again with save -v7")
    return None


def _guarded(load: Callable[[bytes], Arrays], content: bytes, expected: str) -> Arrays:
    try:
        with warnings.catch_warnings(action="ignore"):
            return load(content)
    except InputError:
        raise
    except Exception:  # damage can surface anywhere in these libraries
        raise InputError(f"this is not {expected}.") from None


def _numpy(content: bytes) -> Arrays:
    loaded = np.load(BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    with loaded:
        return {name: np.asarray(loaded[name]) for name in loaded}


@functools.lru_cache(maxsize=1)  # the initial data and the reference are often one file
def _matlab(content: bytes) -> Arrays:
    command = [sys.executable, "-P", mat_to_npz.__file__, str(MAX_CELLS)]
    process = subprocess.run(command, input=content, capture_output=True, check=False)
    if process.returncode == mat_to_npz.TOO_LARGE:
        raise InputError(f"the arrays hold over {MAX_CELLS:,} values. Thin them out.")
    process.check_returncode()
    arrays = _numpy(process.stdout)
    return _short_names({name.removeprefix("mat/"): values for name, values in arrays.items()})


def _hdf5(content: bytes) -> Arrays:
    import h5py

    datasets = {}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        is_numeric = item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
        is_elsewhere = item.external or item.is_virtual
        if is_numeric and not is_elsewhere and item.attrs.get("MATLAB_class") != b"char":
            datasets[name] = item

    with h5py.File(BytesIO(content)) as file:
        file.visititems(collect)
        check_size(1, sum(item.size for item in datasets.values()))
        arrays = {name: np.asarray(item) for name, item in datasets.items()}
    for name, values in arrays.items():
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        # MATLAB stores its axes in reverse.
        arrays[name] = values.T if content.startswith(b"MATLAB") else values
    return _short_names(arrays)


def _short_names(arrays: Arrays) -> Arrays:
    """Drop the struct or group from each name, unless that would make two alike."""
    short = {name.rpartition("/")[2]: values for name, values in arrays.items()}
    if len(short) == len(arrays):
        return short
    return {name.replace("/", "."): values for name, values in arrays.items()}
