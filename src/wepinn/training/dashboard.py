"""``wepinn-dashboard ENTITY [PROJECT]`` saves a W&B view of the shock metrics."""

import argparse
import sys
from typing import Any

from wepinn.training.loggers import logged_in

METRICS = {"s_rate": "S-Rate", "s_acc": "S-Acc", "rel_l1": "Relative L1", "rel_l2": "Relative L2"}
GROUPS = {"method": "method", "basis_degree": "degree", "pde": "law"}
CURVES = ["loss/total", "rel_l1", "s_rate"]
CHECKS = [
    "trusted",
    "relative_residual",
    "conservation_drift",
    "weak_residual",
    "entropy_violation",
]


def workspace(entity: str, project: str) -> Any:
    """Return the view: each metric by method, degree and law, the curves, and the checks."""
    import wandb_workspaces.reports.v2 as panels
    import wandb_workspaces.workspaces as views

    def bars(metric: str, title: str, key: str) -> Any:
        return panels.BarPlot(title=title, metrics=[metric], groupby=key, groupby_aggfunc="mean")

    sections: dict[str, list[Any]] = {
        f"By {name}": [bars(metric, f"{title} by {name}", key) for metric, title in METRICS.items()]
        for key, name in GROUPS.items()
    }
    sections["Training"] = [
        panels.LinePlot(title=key, x="step", y=[key], log_y=key != "s_rate", groupby="method")
        for key in CURVES
    ]
    sections["Without a reference"] = [bars(key, key, "method") for key in CHECKS]
    return views.Workspace(
        entity=entity,
        project=project,
        name="Shock metrics",
        sections=[views.Section(name=name, panels=p, is_open=True) for name, p in sections.items()],
    )


def main() -> None:
    parser = argparse.ArgumentParser("wepinn-dashboard", description=__doc__)
    parser.add_argument("entity", help="your W&B user or team")
    parser.add_argument("project", nargs="?", default="wepinn")
    arguments = parser.parse_args()
    if not logged_in():
        sys.exit("Error: saving a dashboard needs a W&B account. Run `wandb login` first.")
    try:
        view = workspace(arguments.entity, arguments.project)
    except ImportError:
        sys.exit("Error: the dashboard needs an extra. In the checkout: pip install '.[dashboard]'")
    print(view.save().url)
