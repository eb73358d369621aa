"""Turns what earlier releases wrote into today's form. No other module knows of old formats.

Each step goes by what a file holds and not by its version, since a release that saves an old
solution again keeps parts of it as they were.
"""

from collections.abc import Iterable
from typing import Any

Plain = dict[str, Any]

# Runs that have no estimate of their error keep the verdict that these limits gave them.
LIMITS_OF_FORMAT_3 = {
    "conservation_drift": 0.02,
    "weak_residual": 0.025,
    "entropy_violation": 0.0075,
    "relative_residual": 0.075,
    "relative_entropy_violation": 0.024,
    "data_misfit": 0.1,
    "range_excess": 0.05,
}
MOVED_CLASSES = {
    "wepinn.problems.sensors.problem.UnknownState": "wepinn.inverse.problem.UnknownState",
    "wepinn.sensors.problem.UnknownState": "wepinn.inverse.problem.UnknownState",
}


def upgraded_model(model: Plain) -> Plain:
    """Return the plain data of a saved solution or a checkpoint in today's form."""
    field = model["field"]
    if "operator" in field:
        return model
    if "pieces" not in field:
        field = {"pieces": [_piece_of_format_1(field)], "ground": None}
    return model | {"field": field | {"pieces": list(map(_with_todays_arguments, field["pieces"]))}}


def _piece_of_format_1(field: Plain) -> Plain:
    """Format 1 has one window, whose box is periodic or has both ends at rest.

    A file that does not say otherwise was read out with jumps where two weights cross.
    """
    piece = {"conservative": False, **field}
    frame, ends = dict(piece["frame"]), piece.pop("end_states")
    piece["frame"] = {"start": 0.0, "duration": frame.pop("t_end"), **frame}
    resting = [(0, side, [row[side] for row in ends]) for side in (0, 1)] if ends else []
    return {**piece, "periodic": ends is None, "resting": resting}


def _with_todays_arguments(piece: Plain) -> Plain:
    """In format 2, the only coefficient that a network could be told of was the bed."""
    named = {"coefficient" if k == "bed" else k: v for k, v in piece["architecture"].items()}
    return piece | {"architecture": named}


def upgraded_config(config: Any) -> Any:
    """Return a run's saved config, with today's names for the classes that have moved."""
    if isinstance(config, dict):
        return {key: upgraded_config(value) for key, value in config.items()}
    return MOVED_CLASSES.get(config, config) if isinstance(config, str) else config


def identity_of_format_1(config: Plain, overrides: Iterable[str], hydra: Plain) -> Plain:
    """Return what ``identity.json`` would hold for a folder that has only Hydra's own files.

    Its ``asked`` are the keys as they were typed. The digest of a file leaves the ``config``.
    """
    config.pop("file_digest", None)
    typed = dict(override.partition("=")[::2] for override in overrides)
    choices = hydra.get("hydra", {}).get("runtime", {}).get("choices") or typed
    groups = [group for group in choices if not group.startswith("hydra/")]
    return {
        "asked": list(typed),
        "choices": choices,
        "chosen": [group for group in groups if group in typed or group == "recipe"],
    }
