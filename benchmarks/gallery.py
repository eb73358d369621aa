"""The README's gallery. It takes the runs that ``benchmarks.cases`` left, or makes its own."""

from matplotlib.figure import Figure
from omegaconf import OmegaConf

from benchmarks.common import IMAGES, ROOT, timed_run
from wepinn import Solution
from wepinn.report.record import decides_result
from wepinn.solution.plots import save

TITLES = {
    "waves": "Burgers' shocks form and merge",
    "signal": "Queues at a traffic light",
    "closed_tube": "A gas shock meets a wall",
    "quadrants": "A 2D Riemann problem",
}


def is_default(folder):
    """Whether the case is all that decided this run, as the picture's caption says."""
    keys = [text.partition("=")[0] for text in OmegaConf.load(folder / ".hydra" / "overrides.yaml")]
    return list(filter(decides_result, keys)) == ["case"]


def solution_of(case):
    for folder in sorted(ROOT.glob(f"outputs/benchmark-{case}-*"), reverse=True):
        if (folder / "solution.npz").exists() and is_default(folder):
            return Solution.load(folder)
    return Solution.load(timed_run(f"case={case}")["folder"])


def main():
    figure = Figure(figsize=(11, 3), layout="constrained")
    for axes, (case, title) in zip(figure.subplots(1, len(TITLES)), TITLES.items(), strict=True):
        solution = solution_of(case)
        first = solution.u[..., 0]
        image, upwards = (first, "t") if solution.y is None else (first[-1].T, "y")
        axes.imshow(image, origin="lower", aspect="auto")
        axes.set(xticks=[], yticks=[], ylabel=upwards)
        axes.set_title(title, fontsize="medium")
        axes.set_xlabel(f"wepinn case={case}", family="monospace")
    save(figure, IMAGES / "gallery.png")


if __name__ == "__main__":
    main()
