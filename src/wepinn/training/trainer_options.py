"""The ``trainer`` group: our own keys, and the arguments that go on to Lightning's Trainer."""

from typing import Any

from lightning import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment

from wepinn.errors import InputError, finite_number, one_of, whole_number
from wepinn.training.companion import check_arithmetic
from wepinn.training.settings import Config
from wepinn.training.targets import arguments_for, keywords_of, prepare

OUR_KEYS = ("accelerator", "devices", "strategy", "max_steps")
QUIET = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
NO_LOOP = "there is no validation or test loop; trainer.evaluations says how often a run is scored"
NO_DATA = "every step takes the whole grid, and there is no data set"
# For each argument that can have no effect: why, and the values that ask for none.
REFUSED: dict[str, tuple[str, list[Any]]] = {
    "logger": ("loggers are chosen with logger=NAME or ++logger._target_=", []),
    "callbacks": ("callbacks are added with +callbacks.NAME._target_=", []),
    "enable_checkpointing": ("a run keeps its own checkpoint; add more under callbacks", []),
    "num_nodes": ("a run is sharded over the devices of one machine", [1]),
    "fast_dev_run": ("it would leave no run to record; use recipe=smoke", [False]),
    "barebones": ("it would switch off the run's history and checkpoint", [False]),
    "overfit_batches": (NO_DATA, [0]),
    "use_distributed_sampler": (NO_DATA, [False]),
    "reload_dataloaders_every_n_epochs": (NO_DATA, [0]),
    "limit_train_batches": (f"{NO_DATA}; set trainer.max_steps", []),
    "limit_val_batches": (NO_LOOP, [0]),
    "limit_test_batches": (NO_LOOP, [0]),
    "limit_predict_batches": (NO_LOOP, [0]),
    "num_sanity_val_steps": (NO_LOOP, [0]),
    "val_check_interval": (NO_LOOP, []),
    "check_val_every_n_epoch": (NO_LOOP, []),
    "inference_mode": (NO_LOOP, [False]),
}


def check_trainer(config: Config) -> None:
    """Refuse what cannot take effect, before anything is trained. Counts become ints."""
    trainer = config["trainer"]
    trainer["devices"] = whole_number("trainer.devices", trainer["devices"], 1, 64)
    if trainer["threads"] != "auto":
        trainer["threads"] = whole_number("trainer.threads", trainer["threads"], 1, 1024)
    one_of("trainer.accelerator", trainer["accelerator"], ("auto", "cpu", "cuda", "gpu"))
    one_of("trainer.strategy", trainer["strategy"], ("auto", "ddp"))
    trainer["evaluations"] = whole_number("trainer.evaluations", trainer["evaluations"], 0)
    finite_number("trainer.checkpoint_seconds", trainer["checkpoint_seconds"])
    for key, (reason, harmless) in REFUSED.items():
        if trainer.get(key) is not None and trainer[key] not in harmless:
            raise InputError(f"trainer.{key} cannot take effect: {reason}.")
    for key in ("max_epochs", "min_epochs", "min_steps", "log_every_n_steps"):
        if trainer.get(key) not in (None, -1):
            trainer[key] = whole_number(f"trainer.{key}", trainer[key], int(key == "max_epochs"))
    if options := lightning_options(config):
        trial = {**QUIET, "accelerator": "cpu", "devices": 1, "logger": False, **options}
        trial["plugins"] = with_environment(options.get("plugins"))
        check_arithmetic(prepare(Trainer, trial)())


def with_environment(plugins: Any, environment: Any = None) -> list[Any]:
    """A fixed environment keeps Lightning from taking over a SLURM job, or judging its tasks."""
    listed = plugins if isinstance(plugins, list) else [plugins] if plugins else []
    return [*listed, environment or LightningEnvironment()]


def lightning_options(config: Config) -> Config:
    """The arguments that the user has added for Lightning."""
    names = (keywords_of(Trainer) or set()) - {*OUR_KEYS, *REFUSED}
    given = {key: value for key, value in config["trainer"].items() if key in names}
    return arguments_for(Trainer, given)


def in_double_precision(config: Config) -> bool:
    return str(config["trainer"].get("precision")) in ("64", "64-true")
