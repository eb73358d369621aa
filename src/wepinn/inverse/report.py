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
    "parameters_not_fixed": 0,
    "against_direction": 0,
}
PEERS = ("classical", "interpolation")


@dataclass(frozen=True)
class Sheet:
    """``values`` (variable, t, x) at rising times and places, joined by straight lines."""

    t: list[float]
    x: list[float]
    values: list[list[list[float]]]

    def at(self, t: Any, x: Any) -> Any:
        """Arrays that broadcast give an array (..., variable)."""
        import numpy as np  # which a report on finished runs can do without

        from wepinn.data.grids import Grid

        grid = Grid([np.array(self.t), np.array(self.x)], np.array(self.values))
        return np.moveaxis(grid(np.stack(np.broadcast_arrays(t, x))), 0, -1)


@dataclass(frozen=True)
class SensorReport:
    """``misfits`` holds, for each quantity, relative L1 distances from its readings:

    - ``fitted``: of the solution, from all of them;
    - ``resolved``: of finite volumes, with the learned law and the solution's first state and ends;
    - ``held_out``: of the solution from readings that it had not seen;
    - ``classical``: of the estimator ``peer``, from the same; and on a road, ``interpolation``.
    """

    parameters: dict[str, float]
    at_bounds: list[str]
    misfits: dict[str, dict[str, float | None]]
    peer: str
    start: float
    points: list[list[float]] = field(repr=False)
    """t and x of some of the readings."""
    diagram: dict[str, list[float]] | None = field(default=None, repr=False)
    """For traffic, ``density`` and ``flow`` as read, and the ``curve`` over even ``densities``."""
    follows_law: bool = True
    """False for a law that is only tended to, and so cannot be held to ``resolved``."""
    intervals: dict[str, list[float]] = field(default_factory=dict)
    not_fixed: list[str] = field(default_factory=list)
    """The parameters whose intervals are too wide to be of use."""
    asked: list[str] = field(default_factory=list)
    """Those that ``learn`` names. A road's others only shape a tendency, and fail no check."""
    fields: dict[str, str] = field(default_factory=dict)
    direction: str | None = None
    direction_is: str = "stated"
    """Or "shown" or "contradicted", by the readings."""
    shares: dict[str, dict[str, float]] = field(default_factory=dict)
    """On a real road, by variable: the share of the ``network``'s correction that is kept."""
    biases: dict[str, list[float]] = field(default_factory=dict, repr=False)
    """For its stations at ``x``, the factors by which the ``flow`` seems too high."""
    disagreeing: list[float] = field(default_factory=list)
    """The places of the stations whose counts disagree with their neighbours'."""
    band: Sheet | None = field(default=None, repr=False)
    """Half the width of a 90% band."""
    forecast: Sheet | None = field(default=None, repr=False)
    forecast_errors: dict[str, Any] | None = None

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "SensorReport":
        sheets: Any = {key: Sheet(**plain[key]) for key in ("band", "forecast") if plain.get(key)}
        return cls(**plain | sheets)

    def diagnostics(self) -> dict[str, float]:
        """Return the worst misfit, and ratios that are about 1 or less for a sound fit."""
        fitted = [misfit for row in self.misfits.values() if (misfit := row["fitted"]) is not None]
        ratios = [ratio for peer in PEERS if (ratio := self._ratio("held_out", peer)) is not None]
        figures = {
            "readings_misfit": max(fitted, default=None),
            "held_out_ratio": max(ratios, default=None),
        }
        if self.follows_law:
            figures["resolved_ratio"] = self._ratio("resolved", "fitted")
        if self.parameters:
            figures["parameters_at_bounds"] = len(self.at_bounds)
            figures["parameters_not_fixed"] = len(set(self.not_fixed) & set(self.asked))
        if self.direction:
            figures["against_direction"] = int(self.direction_is == "contradicted")
        return {name: figure for name, figure in figures.items() if figure is not None}

    def record(self) -> dict[str, Any]:
        """Return what ``metrics.json`` keeps under ``sensors``."""
        kept = ["misfits", "peer", "start", "not_fixed", "fields", "shares", "biases"]
        kept += ["disagreeing", "direction", "direction_is"]
        return {name: getattr(self, name) for name in kept} | {"forecast": self.forecast_errors}

    def logged(self) -> dict[str, float | None]:
        values = {f"{q}/{k}": v for q, row in self.misfits.items() for k, v in row.items()}
        return values | {f"parameters/{name}": value for name, value in self.parameters.items()}

    def _ratio(self, above: str, below: str) -> float | None:
        pairs = [(row[above], row.get(below)) for row in self.misfits.values()]
        ratios = [a / max(b, NEGLIGIBLE) for a, b in pairs if a is not None and b is not None]
        return sum(ratios) / len(ratios) if ratios else None
