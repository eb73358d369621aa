import gc
import os
import tempfile

import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
torch.set_num_threads(1)

# No test may find a W&B account or a reason to use the network, nor a GPU unless it is for one.
for name in [name for name in os.environ if name.startswith("WANDB_")]:
    del os.environ[name]
wandb_home = tempfile.TemporaryDirectory()
os.environ.update(
    NETRC=os.devnull,
    WANDB_CONFIG_DIR=wandb_home.name,
    WANDB_ERROR_REPORTING="false",
    WANDB_X_DISABLE_STATS="true",  # online, the system monitor calls an address of its own
    OMP_NUM_THREADS="1",
)


def pytest_configure(config):
    if config.option.markexpr != "gpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that look at no picture: rendering one is a third of a brief job."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())


def pytest_collection_finish():
    gc.freeze()  # so that no later search for garbage goes through all that was imported
