"""Writes ``solution.npz``, and reads a solution's parts from it or from a checkpoint."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.files import FORMAT_VERSION, atomic_path, check_format_version
from wepinn.upgrade import upgraded_model


class Contents(NamedTuple):
    model: dict[str, Any]
    """The plain data that, with the weights, rebuild a solution."""
    weights: dict[str, Tensor]
    arrays: dict[str, Any]
    """``u`` and ``reference`` on the evaluation grid, which is written too but never read back."""


def write(path: Path, contents: Contents) -> None:
    entries: dict[str, Any] = {
        **{name: array for name, array in contents.arrays.items() if array is not None},
        **{name: weight.cpu().numpy() for name, weight in contents.weights.items()},
        "model": json.dumps(contents.model),
        "format_version": FORMAT_VERSION,
    }
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, **entries)


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    """The contents of a file or a run folder. A fault in using them is reported as damage."""
    path = path / "solution.npz" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        yield _from_checkpoint(path) if path.suffix == ".ckpt" else _from_npz(path)
    except InputError:
        raise
    except Exception as error:  # damage can surface anywhere in zipfile, numpy or torch
        raise InputError(
            f"{path} is damaged, or is not a wepinn solution ({type(error).__name__}). "
            "Restore it, or solve the problem again."
        ) from None


def read_checkpoint(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:  # torch itself does not verify the checksums
        if archive.testzip():
            raise zipfile.BadZipFile
    checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    check_format_version(path, checkpoint["format_version"])
    return checkpoint


def _from_checkpoint(path: Path) -> Contents:
    checkpoint = read_checkpoint(path)
    return Contents(upgraded_model(checkpoint["model"]), checkpoint["state_dict"], {})


def _from_npz(path: Path) -> Contents:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as entries:
        check_format_version(path, int(entries["format_version"]))
        weights = {name: torch.tensor(entries[name]) for name in entries if "." in name}
        values = {"u": entries["u"], "reference": entries.get("reference")}
        return Contents(upgraded_model(json.loads(str(entries["model"]))), weights, values)
