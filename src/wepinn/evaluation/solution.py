"""A trained solution: a function of (t, x), its values on the evaluation grid, and its files."""

import json
import zipfile
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from wepinn.errors import InputError
from wepinn.evaluation.diagnostics import failures
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.metrics import Scores, score
from wepinn.files import FORMAT_VERSION, atomic_path, check_format_version
from wepinn.networks.field import Field
from wepinn.problems.domain import AXIS_NAMES, mesh

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution:
    """Call it as ``solution(t, x)``, or ``solution(t, x, y)``, for states of shape (..., variable).

    ``t``, ``x`` and ``y`` are the evaluation grid. ``u`` and ``reference`` (None without one) have
    shape (t, x[, y], variable), in the primitive variables ``names`` and the user's units.
    """

    def __init__(
        self,
        field: Field,
        layout: Layout,
        reference: np.ndarray | None = None,
        diagnostics: dict[str, float] | None = None,
    ) -> None:
        self._field, self._layout = field, layout
        self.names, self.periodic = tuple(layout.names), layout.periodic
        self.reference, self.diagnostics = reference, diagnostics or {}
        times, axes = layout.grid()
        self.t, self.x = times.numpy(), axes[0].numpy()
        self.y = axes[1].numpy() if len(axes) > 1 else None

    def __call__(self, t: ArrayLike, x: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        given = [t, x] if y is None else [t, x, y]
        bounds = [[0.0, self._layout.t_end], *self._layout.intervals]
        if len(given) != len(bounds):
            raise InputError(
                f"Call this solution with t, {', '.join(AXIS_NAMES[: len(bounds) - 1])}."
            )
        points = np.array(np.broadcast_arrays(*given), dtype=float)
        flat = points.reshape(len(points), -1)
        for name, values, (start, end) in zip(("t", *AXIS_NAMES), flat, bounds, strict=False):
            outside = ~(abs(values - (start + end) / 2) <= (0.5 + 1e-6) * (end - start))
            if self.periodic and name != "t":
                values[outside] = start + (values[outside] - start) % (end - start)
            elif outside.any():
                raise InputError(
                    f"{name} = {values[outside][0]:g} is outside [{start:g}, {end:g}], "
                    "where the problem was solved."
                )
        states = self._field(torch.tensor(flat)).T.numpy()
        return states.reshape(*points.shape[1:], len(self.names))

    @cached_property
    def u(self) -> np.ndarray:
        times, axes = self._layout.grid()
        return self(*mesh(times, *axes).numpy())

    @cached_property
    def metrics(self) -> dict[str, Scores]:
        """``rel_l1``, ``rel_l2``, ``s_rate`` and ``s_acc`` by variable, given a reference."""
        if self.reference is None:
            return {}
        return {
            name: score(self.u[..., i], self.reference[..., i], self.periodic)
            for i, name in enumerate(self.names)
        }

    @property
    def failed_checks(self) -> list[str]:
        """The names of the diagnostics that say training failed."""
        return failures(self.diagnostics)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the solution beside its reference, and save the picture if given a path."""
        from wepinn.evaluation import plots  # matplotlib is slow to import

        figure = plots.overview(self)
        if path is not None:
            plots.save(figure, Path(path))
        return figure

    def save(self, path: str | Path) -> None:
        """Write an NPZ file that NumPy alone can read, and that `load` rebuilds in full."""
        model = {**describe(self._field, self._layout), "diagnostics": self.diagnostics}
        arrays: dict[str, Any] = {
            **{name: getattr(self, name) for name in ("t", "x", "y", "names", "u", "reference")},
            **{
                f"network.{k}": v.cpu().numpy() for k, v in self._field.network.state_dict().items()
            },
            "model": json.dumps(model),
            "format_version": FORMAT_VERSION,
        }
        with atomic_path(Path(path)) as partial, partial.open("wb") as file:
            np.savez_compressed(file, **{k: v for k, v in arrays.items() if v is not None})

    @classmethod
    def load(cls, path: str | Path) -> "Solution":
        """Read a file from `save`, a run's ``last.ckpt``, or a run folder. No code in it is run."""
        path = Path(path) / "solution.npz" if Path(path).is_dir() else Path(path)
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        try:
            return cls._from_checkpoint(path) if path.suffix == ".ckpt" else cls._from_npz(path)
        except InputError:
            raise
        except Exception as error:  # damage can surface anywhere in zipfile, numpy or torch
            raise InputError(
                f"{path} is damaged, or is not a wepinn solution ({type(error).__name__}). "
                "Restore it, or solve the problem again."
            ) from None

    @classmethod
    def _from_npz(cls, path: Path) -> "Solution":
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            check_format_version(path, int(arrays["format_version"]))
            weights = {k: torch.tensor(arrays[k]) for k in arrays if k.startswith("network.")}
            solution = cls._rebuild(json.loads(str(arrays["model"])), weights)
            solution.u, solution.reference = arrays["u"], arrays.get("reference")
        return solution

    @classmethod
    def _from_checkpoint(cls, path: Path) -> "Solution":
        with zipfile.ZipFile(path) as archive:  # torch itself does not verify the checksums
            if archive.testzip():
                raise zipfile.BadZipFile
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        check_format_version(path, checkpoint["format_version"])
        return cls._rebuild(checkpoint["model"], checkpoint["state_dict"])

    @classmethod
    def _rebuild(cls, model: dict[str, Any], state: dict[str, Tensor]) -> "Solution":
        weights = {
            k.removeprefix("network."): v for k, v in state.items() if k.startswith("network.")
        }
        field = Field.from_description(model["field"], weights)
        return cls(field, Layout(**model["layout"]), diagnostics=model.get("diagnostics"))


def describe(field: Field, layout: Layout) -> dict[str, Any]:
    """The plain data that, with the network's weights, rebuild a solution."""
    return {"field": field.describe(), "layout": asdict(layout)}
