"""Writes ``solution.npz``, and reads a solution's parts from it or from a checkpoint."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.files import FORMAT_VERSION, atomic_path, check_format_version
from wepinn.upgrade import upgraded_model

Plain = dict[str, Any]


def write_parts(path: Path, model: Plain, weights: dict[str, Tensor], arrays: Plain) -> None:
    """Write the plain data and the weights that rebuild a solution, and its arrays for NumPy."""
    entries: Plain = {name: array for name, array in arrays.items() if array is not None}
    entries |= {name: weight.cpu().numpy() for name, weight in weights.items()}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, **entries, model=json.dumps(model), format_version=FORMAT_VERSION)


def read_parts(path: Path) -> tuple[Plain, dict[str, Tensor], Plain]:
    """Return what `write_parts` takes. The arrays are ``u`` and ``reference``, if it has them."""
    if path.suffix == ".ckpt":
        checkpoint = read_checkpoint(path)
        return upgraded_model(checkpoint["model"]), checkpoint["state_dict"], {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as entries:
        check_format_version(path, int(entries["format_version"]))
        weights = {name: torch.tensor(entries[name]) for name in entries if "." in name}
        arrays = {name: entries[name] for name in ("u", "reference") if name in entries}
        return upgraded_model(json.loads(str(entries["model"]))), weights, arrays


def read_checkpoint(path: Path) -> Plain:
    """Return the contents of a checkpoint, without running any code in it."""
    with reporting_damage(path):
        with zipfile.ZipFile(path) as archive:  # torch itself does not verify the checksums
            if archive.testzip():
                raise zipfile.BadZipFile
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        check_format_version(path, checkpoint["format_version"])
    return checkpoint


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn any fault in reading or using the file at ``path`` into an `InputError`."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damage can surface anywhere in zipfile, numpy or torch
        raise InputError(
            f"{path} is damaged, or is not a wepinn solution ({type(error).__name__}). "
            "Restore it, or solve the problem again."
        ) from None
