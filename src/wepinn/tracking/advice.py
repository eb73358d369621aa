"""The likeliest reason why a run has failed its checks, and what to do about it."""

from wepinn.methods.base import Method
from wepinn.methods.wepinn import WEPINN
from wepinn.networks.field import Field

# Less than these is too little for the default network and loss.
FEW_STEPS, LOW_DEGREE = 700, 16


def advice(failed: list[str], method: Method, steps: int) -> str:
    """For a ``method`` that has taken ``steps``."""
    windows, degree = len(method.window_seams) - 1, method.recipe.basis.degree
    controller = method.marcher.controller
    natural = len(controller.propose(controller.survey))
    if steps < method.planned_steps:
        return "Training stopped before its end. Let it finish, or train on with init_from."
    if not isinstance(method.field, Field):
        return "Train the operator for longer, or solve this problem by itself with method=wepinn."
    if method.differentiates:
        return f"{method.name} differentiates its network, which smears jumps. Try method=wepinn."
    if steps < windows * FEW_STEPS:
        return (
            f"{steps:,} steps are too few. Use recipe=fast and leave trainer.max_steps out, "
            "or raise it."
        )
    if not isinstance(method, WEPINN) and any("entropy" in name for name in failed):
        return "Without the entropy loss, a jump can stand where a fan belongs. Try method=wepinn."
    if windows < natural and not controller.chooses_windows:
        return (
            f"The data call for {natural} windows of time, and this run had "
            f"{windows}. Set grid.windows=auto."
        )
    if getattr(method.network, "branches", 1) == 1 and not method.problem.spec.smooth:
        return "A network with one branch cannot jump. Try network=branching."
    if degree < LOW_DEGREE:
        return f"basis.degree={degree} sees only long waves. Raise it, or leave it out."
    return (
        "Some waves are too fine, or too weak beside others, for this recipe. "
        f"Try effort={4 * method.recipe.effort:g}."
    )
