"""What readings say of a solution, as plain data that is saved with it."""

from dataclasses import dataclass, field
from typing import Any

# A misfit below this, relative to the readings, is never held against a solution.
NEGLIGIBLE = 0.02
SENSOR_LIMITS = {
    # The ratios pass a bad fit whose peer is as bad. Heavy noise alone leaves up to 17%.
    "readings_misfit": 0.25,
    "held_out_ratio": 1.5,
    "resolved_ratio": 1.5,
    "parameters_at_bounds": 0,
}


@dataclass(frozen=True)
class SensorReport:
    """``misfits`` holds, for each quantity, relative L1 distances from its readings:

    - ``fitted``: of the solution, from all of them;
    - ``resolved``: of finite volumes, with the learned law and the solution's first state and ends;
    - ``held_out``: of the network from those that were hidden, just before it saw them;
    - ``classical``: of the estimator ``peer``, from the same hidden ones.
    """

    parameters: dict[str, float]
    at_bounds: list[str]
    misfits: dict[str, dict[str, float | None]]
    peer: str
    start: float
    points: list[list[float]] = field(repr=False)
    """t and x of some of the readings."""
    diagram: dict[str, list[float]] | None = field(repr=False)
    """For traffic, ``density`` and ``flow`` as read, and the ``curve`` over even ``densities``."""
    follows_law: bool = True
    """False for a law that is only tended to, and so cannot be held to ``resolved``."""

    def diagnostics(self) -> dict[str, float]:
        """The worst quantity's misfit, and ratios that are about 1 or less for a sound fit."""
        fitted = [misfit for row in self.misfits.values() if (misfit := row["fitted"]) is not None]
        figures = {
            "readings_misfit": max(fitted, default=None),
            "held_out_ratio": self._ratio("held_out", "classical"),
        }
        if self.follows_law:
            figures["resolved_ratio"] = self._ratio("resolved", "fitted")
        found = {name: figure for name, figure in figures.items() if figure is not None}
        return found | ({"parameters_at_bounds": len(self.at_bounds)} if self.parameters else {})

    def record(self) -> dict[str, Any]:
        """What ``metrics.json`` keeps."""
        return {"misfits": self.misfits, "peer": self.peer, "start": self.start}

    def logged(self) -> dict[str, float | None]:
        values = {f"{q}/{k}": v for q, row in self.misfits.items() for k, v in row.items()}
        return values | {f"parameters/{name}": value for name, value in self.parameters.items()}

    def _ratio(self, above: str, below: str) -> float | None:
        pairs = [(row[above], row[below]) for row in self.misfits.values()]
        ratios = [a / max(b, NEGLIGIBLE) for a, b in pairs if a is not None and b is not None]
        return sum(ratios) / len(ratios) if ratios else None
