"""The problem that a job's config states: by initial and boundary data, or by sensors."""

from pathlib import Path

import numpy as np

from wepinn.errors import InputError, one_of
from wepinn.files import write_text
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.synthetic import synthetic_sensors
from wepinn.inverse.table import SensorFile
from wepinn.problems.initial import InitialData
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.training.settings import Config, named_settings
from wepinn.training.targets import instantiate, locate

# Left at null, these do not reach a user's subclass, which may lack them or have its own default.
OPTIONAL = ("diagram", "wave_speed", "manning", "lanes")


def build_problem(config: Config) -> Problem:
    settings = {k: v for k, v in config["pde"].items() if v is not None or k not in OPTIONAL}
    law = instantiate(locate(settings["_target_"], Law), settings)
    initial = instantiate(locate(config["ic"]["_target_"], InitialData), config["ic"])
    box, learn = {**config["domain"], "boundary": config["bc"]}, config.get("learn")
    sensors = dict(config.get("sensors") or {})
    if not sensors:
        if learn:
            raise InputError("learn needs readings to learn from. Add sensors=file or synthetic.")
        problem = instantiate(Problem, box, law, initial)
        if box["t_end"] is None:  # so that the saved config has the time that a file gave
            config["domain"]["t_end"] = problem.domain.t_end
        return problem

    if one_of("sensors.kind", sensors.pop("kind", None), ("file", "synthetic")) == "synthetic":
        options = sensors | {"learn": learn, "reference": config["reference"]}
        return instantiate(synthetic_sensors, options, instantiate(Problem, box, law, initial))
    if box.pop("y", None) is not None:
        raise InputError("Sensors are for laws in one dimension. Leave domain.y out.")
    options = {key: sensors.pop(key) for key in ("holdout", "start") if key in sensors}
    source = instantiate(SensorFile, sensors)
    return instantiate(SensorProblem, box | options | {"learn": learn}, law, source, initial)


def named_problem(name: str) -> Problem:
    """Return the problem that ``case=name`` or ``problem=name`` solves on the command line."""
    return build_problem(named_settings(name))


def save_synthetic(problem: Problem, path: Path) -> None:
    """Keep readings that were made up, as a table that ``sensors=file`` reads."""
    if isinstance(problem, SensorProblem) and problem.truth:
        columns = problem.readings.columns()
        rows = (",".join(map(repr, row)) for row in np.stack(list(columns.values()), 1).tolist())
        write_text(path, "\n".join([",".join(columns), *rows, ""]))
