"""Brief runs of every method and every class of problem on a GPU, beside the same on the CPU.

Each test runs on a simulated GPU, and under `make test-gpu` on a real one.
"""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT, interrupted_at, job, record
from simulated_gpu import simulated_gpu

import wepinn
from benchmarks import gpu as benchmark
from wepinn.report.rows import OUR_METHODS
from wepinn.training.devices import hide_unusable_cuda

SMALL = ["grid.t=16", "grid.x=32", "basis.degree=4", "trainer.max_steps=6", "reference=none"]
LOOPS = ROOT / "examples" / "detectors" / "loops.csv"
# On the simulated GPU, the first is a quick test, and the others are slow ones.
QUICK = "waves reach an end"
PROBLEMS = {
    QUICK: ["+problem=v1/gate"],
    "gas": ["case=sod"],
    "junction": ["case=lane_drop"],
    "periodic": ["case=waves"],
    "open ends": ["case=open_road"],
    "inflection": ["case=injection"],
    "source": ["+problem=v1/forced"],
    "narrow source": ["case=narrow_ramp"],
    "viscosity": ["+problem=v1/layer"],
    "signal": ["case=red_light"],
    "walls": ["case=closed_tube"],
    "open tube": ["case=open_tube"],
    "bed": ["case=hill"],
    "river": ["case=river"],
    "dry ground": ["case=dry_bed"],
    "second-order traffic": ["pde=arz"],
    "2D scalar": ["case=disk"],
    "2D water": ["case=basin"],
    "2D gas": ["case=quadrants"],
    "synthetic sensors": ["case=signal", "sensors=synthetic"],
    "learning": ["case=ring", "sensors=synthetic", "learn=[v_max]"],
    "road": ["pde=traffic", "sensors=file", f"sensors.path={LOOPS}"],
}
OPTIONS = [
    *(f"method={name}" for name in OUR_METHODS if name not in ("wepinn", "operator")),
    "method=wpinn method.form=kruzhkov",
    *("finish=gauss_newton", "finish=lbfgs", "grid.windows=2", "basis.projection=fft"),
    *("network=siren", "network=fourier", "+trainer.precision=64-true"),
    *("recipe=paper network.width=16", "network=small_residual", "grid.x=600"),
]


@pytest.fixture(params=["simulated", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request, undrawn):
    """A context within which there is a GPU."""
    if request.param == "simulated":
        return simulated_gpu
    hide_unusable_cuda()
    if not torch.cuda.is_available():
        pytest.skip("There is no CUDA GPU.")
    return nullcontext


def losses(folder):
    return pd.read_csv(folder / "history.csv")["loss/total"].dropna().to_numpy()


def compare(gpu, folder, *overrides):
    """The first loss is one sum in another order. SOAP's steps then amplify the rounding."""
    with gpu():
        outcome = job(folder / "gpu", *overrides, "trainer=gpu")
    assert outcome.status == "finished", outcome.reason
    assert job(folder / "cpu", *overrides, "trainer=cpu").status == "finished"
    on_gpu, on_cpu = (losses(folder / name) for name in ("gpu", "cpu"))
    assert on_gpu[0] == pytest.approx(on_cpu[0], rel=2e-3)
    assert on_gpu[-1] == pytest.approx(on_cpu[-1], rel=0.2)
    on_gpu, on_cpu = (wepinn.Solution.load(folder / name).u for name in ("gpu", "cpu"))
    assert abs(on_gpu - on_cpu).mean() < 0.05 * np.ptp(on_cpu)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if n == QUICK else pytest.mark.slow) for n in PROBLEMS],
)
def test_each_class_of_problem_trains_as_on_the_cpu(gpu, tmp_path, name):
    compare(gpu, tmp_path, *PROBLEMS[name], *SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
def test_each_method_and_option_trains_as_on_the_cpu(gpu, tmp_path, option):
    compare(gpu, tmp_path, "case=open_road", *SMALL, *option.split())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["vpinn", "wpinn", "pinn_we", "cvpinn"])
@pytest.mark.parametrize("case", ["lane_drop", "river"])
def test_the_baselines_take_coefficients_and_systems(gpu, tmp_path, method, case):
    compare(gpu, tmp_path, f"case={case}", f"method={method}", *SMALL)


@pytest.mark.slow
def test_the_operator_trains_as_on_the_cpu(gpu, tmp_path):
    compare(gpu, tmp_path, "method=operator", "trainer.max_steps=3", "reference=none")


@pytest.mark.slow
def test_estimates_steer_a_run_of_several_windows(gpu, tmp_path):
    typed = ["+problem=v1/gate", "recipe=fast", "effort=0.003", "reference=none"]
    with gpu():
        assert job(tmp_path, *typed, "trainer=gpu").status == "finished"
    assert all(window["residual"] > 0 for window in record(tmp_path)["plan"])


@pytest.mark.slow
@pytest.mark.parametrize("option", ["grid.windows=2", "method=wpinn", "finish=gauss_newton"])
def test_a_run_resumes_on_the_gpu_and_another_starts_from_its_weights(gpu, tmp_path, option):
    typed = ["case=open_road", *SMALL, option, "trainer=gpu"]
    with gpu():
        with interrupted_at(4):
            assert job(tmp_path / "resumed", *typed).status == "interrupted"
        for name in ("resumed", "unbroken"):
            assert job(tmp_path / name, *typed).status == "finished"
        assert job(tmp_path / "on", *typed, f"init_from={tmp_path}/resumed").status == "finished"
    resumed, unbroken = (wepinn.Solution.load(tmp_path / n).u for n in ("resumed", "unbroken"))
    assert abs(resumed - unbroken).mean() < 1e-3 * np.ptp(unbroken)


@pytest.mark.slow
def test_auto_takes_the_gpu_only_for_a_large_step_and_the_solution_works_anywhere(gpu):
    problem, devices = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=0.2), []

    class Watched(wepinn.WEPINN):
        def loss_terms(self, batch):
            devices.append(batch.points.device.type)
            return super().loss_terms(batch)

    with gpu():
        for width in (24, 64):
            settings = {"network.width": width, "reference": "none"}
            with pytest.warns(wepinn.TrainingWarning, match="Do not trust"):
                solution = wepinn.solve(problem, Watched, steps=1, settings=settings)
        assert np.isfinite(solution(t=0.1, x=[0.2, 0.4])).all()
    assert devices == ["cpu", "cuda"]


def test_the_simulated_gpu_refuses_what_a_real_one_does(gpu):
    with gpu():
        there, here = torch.ones(3, device="cuda"), torch.ones(3)
        for fault in (
            lambda: there + here,
            lambda: torch.stack([there[0], here[0]]),
            lambda: here[there.long()],
            lambda: (2 * there).numpy(),
        ):
            with pytest.raises((RuntimeError, TypeError)):
                fault()
        assert (there * here[0] + here.to(there))[here.long()].cpu().numpy().tolist() == [2] * 3


@pytest.mark.slow
def test_the_benchmark_trains_on_both_devices(gpu):
    with gpu():
        row = benchmark.measure("default", [], steps=4)
    assert (row["gpu_ms"] > 0, row["cpu_ms"] > 0, row["auto_takes"]) == (True, True, "cpu")
