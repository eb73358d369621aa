import numpy as np
import pytest

from wepinn import SensorProblem, Traffic
from wepinn.inverse.judging import judge
from wepinn.solution.verdict import failures


@pytest.mark.parametrize(("share", "failed"), [(0.9, []), (0.15, ["readings_misfit"])])
def test_a_fit_far_from_its_readings_fails_with_no_peer_to_compare(share, failed):
    t, x = (a.ravel() for a in np.meshgrid(np.arange(20.0), [0, 1, 2]))
    problem = SensorProblem(Traffic(), {"t": t, "x": x, "rho": 20 + t, "v": 50 - t}, holdout=0)

    def estimate(t, x):
        return np.stack([20 + t, share * (50 - t)], -1)

    diagnostics = judge(problem, estimate, np.empty(0)).diagnostics()
    assert diagnostics["readings_misfit"] == pytest.approx(1 - share, abs=0.01)
    assert failures(diagnostics) == failures(diagnostics, {"v": {"variation_l1": 0}}) == failed
