"""The problem that a job's config states: by initial and boundary data, or by sensors."""

from wepinn.errors import InputError, did_you_mean, one_of
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.synthetic import synthetic_sensors
from wepinn.inverse.table import SensorFile
from wepinn.problems.initial import InitialData
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.training.settings import CONF, Config, default_settings
from wepinn.training.targets import instantiate, locate

# Left at null, these do not reach a user's subclass, which may lack them or have its own default.
OPTIONAL = ("diagram", "wave_speed", "manning", "lanes")


def build_problem(config: Config) -> Problem:
    """Return the problem in a resolved config, whose ``domain.t_end`` is then filled in."""
    settings = {k: v for k, v in config["pde"].items() if v is not None or k not in OPTIONAL}
    law = instantiate(locate(settings["_target_"], Law), settings)
    initial = instantiate(locate(config["ic"]["_target_"], InitialData), config["ic"])
    box, learn = {**config["domain"], "boundary": config["bc"]}, config.get("learn")
    sensors = dict(config.get("sensors") or {})
    if not sensors:
        if learn:
            raise InputError("learn needs readings to learn from. Add sensors=file or synthetic.")
        problem = instantiate(Problem, box | {"family": config.get("family")}, law, initial)
        if box["t_end"] is None:  # so that the saved config has the time that a file gave
            config["domain"]["t_end"] = problem.domain.t_end
        return problem

    if config.get("family"):
        raise InputError("Readings come from one problem. Leave family out, or use learn instead.")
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
    # A problem of the suite has the form of a case, and so is composed in the place of one.
    options = {path.stem: path.stem for path in CONF.glob("case/*.yaml")}
    for path in CONF.glob("problem/*/*.yaml"):
        options[f"{path.parent.name}/{path.stem}"] = f"../problem/{path.parent.name}/{path.stem}"
    if name not in options:
        raise InputError(
            f"No problem is named {name!r}.{did_you_mean(str(name), options)} The names are those "
            "of case=NAME, such as sod, and of problem=NAME, such as v1/tube."
        )
    return build_problem(default_settings({"case": options[name]}))
