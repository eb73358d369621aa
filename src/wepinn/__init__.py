"""Neural solvers for hyperbolic conservation laws. The names below are the whole public API."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that the command line starts, and reports run, without importing torch.
_MODULES = {
    "errors": "BoundaryWarning DivergenceError InputError TrainingWarning whole_number",
    "problems.problem": "Problem",
    "problems.sides": "Sides",
    "problems.checks": "ProblemWarning",
    "problems.initial": "Formulas RandomFamily Steps",
    "data.binding.initial": "ProfileFile",
    "problems.laws.base": "ScalarLaw SystemLaw",
    "problems.laws.terms": "parameter",
    "problems.laws.arz": "ARZ",
    "problems.laws.scalar": "Advection BuckleyLeverett Burgers Burgers2D CustomLaw CustomLaw2D",
    "problems.laws.euler": "Euler Euler2D",
    "problems.laws.lwr": "LWR",
    "problems.laws.shallow_water": "ShallowWater ShallowWater2D",
    "traffic.law": "Traffic",
    "inverse.problem": "SensorProblem",
    "inverse.table": "SensorFile",
    "inverse.synthetic": "synthetic_sensors",
    "networks.base": "Branches Network",
    "marching.setup": "Setup",
    "weakform.batch": "Batch",
    "methods.base": "ExtraNetworks Method PointState",
    "methods.pointwise": "DataMisfit PointwiseMethod StrongForm",
    "methods.weak_losses": "EntropyLoss WeakLoss",
    "methods.cell_residuals": "cell_residuals",
    "methods.cvpinn": "CVPINN",
    "methods.diffpinn": "DiffPINN",
    "methods.pinn_we": "PINNWE",
    "methods.relaxnn": "RelaxNN",
    "methods.vpinn": "VPINN",
    "methods.wepinn": "WEPINN WEPINNNoEntropy",
    "methods.wpinn": "WPINN",
    "solution.solution": "Solution",
    "training.monitors": "ShockMetrics",
    "training.solve": "build evaluate solve",
    "operator.api": "Operator OperatorMethod",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("wepinn")
    if name not in _HOMES:
        raise AttributeError(f"module 'wepinn' has no attribute {name!r}")
    return getattr(import_module(f"wepinn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
