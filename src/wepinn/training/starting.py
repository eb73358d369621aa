"""Starting from the weights of another run, or of this one under an earlier recipe."""

from dataclasses import dataclass
from pathlib import Path

from wepinn.errors import InputError
from wepinn.methods.base import Method
from wepinn.solution.solution import Solution, field_of


@dataclass(frozen=True)
class Weights:
    """A solution or its file. ``done`` and ``progress`` are as for `Marcher.start_from`."""

    source: Solution | Path
    done: int = 0
    progress: float = 1.0

    def load_into(self, method: Method) -> None:
        solution = self.source if isinstance(self.source, Solution) else Solution.load(self.source)
        names = tuple(method.user_problem.law.variables)
        if len(solution.names) != len(names):
            raise InputError(
                f"Those weights solve for {', '.join(solution.names)}, and this law for "
                f"{', '.join(names)}."
            )
        if type(field_of(solution)) is not type(method.field):
            raise InputError("An operator's weights fit method=operator, and no others do.")
        method.marcher.start_from(field_of(solution), self.done, self.progress)


def init_from(source: Solution | str | Path, method: Method) -> Weights:
    """Load a solution, its file, or a run folder, finished or not, into ``method``."""
    if not isinstance(source, Solution):
        source = Path(str(source)).expanduser()
        if (source / "last.ckpt").exists() and not (source / "solution.npz").exists():
            source = source / "last.ckpt"
    weights = Weights(source)
    try:
        weights.load_into(method)
    except InputError as error:
        raise InputError(f"Cannot use init_from. {error}") from None
    return weights
