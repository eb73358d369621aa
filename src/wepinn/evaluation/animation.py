"""A solution as a moving picture."""

from pathlib import Path

from matplotlib.animation import PillowWriter

from wepinn.errors import InputError
from wepinn.evaluation import plots
from wepinn.evaluation.panels import Drawable
from wepinn.files import atomic_path

MOST_FRAMES = 51
SECONDS = 5


def animate(solution: Drawable, path: Path) -> None:
    """Write a GIF of every variable over time, beside the reference."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"An animation is a GIF. Name it {path.with_suffix('.gif')}.")
    rows = range(0, len(solution.t), -(-len(solution.t) // MOST_FRAMES))
    figure, show = plots.frames(solution)
    writer = PillowWriter(fps=max(len(rows) // SECONDS, 1))
    with atomic_path(path) as partial, writer.saving(figure, str(partial), dpi=80):
        for row in rows:
            show(row)
            writer.grab_frame()
            figure.set_layout_engine("none")  # so that the panels stand still
