import numpy as np
import pytest

from wepinn import SensorFile, SensorProblem, Traffic
from wepinn.inverse.judging import report_on
from wepinn.solution.verdict import failures
from wepinn.traffic.judging import RoadOnward


@pytest.mark.parametrize(("share", "failed"), [(0.9, []), (0.15, ["readings_misfit"])])
def test_a_fit_far_from_its_readings_fails_with_no_peer_to_compare(share, failed):
    t, x = (a.ravel() for a in np.meshgrid(np.arange(20.0), [0, 1, 2]))
    table = SensorFile({"t": t, "x": x, "rho": 20 + t, "v": 50 - t}, direction="rising")
    problem = SensorProblem(Traffic(), table, holdout=0)

    def estimate(t, x):
        return np.stack([20 + t, share * (50 - t)], -1)

    diagnostics = report_on(RoadOnward(problem, estimate), {}).diagnostics()
    assert diagnostics["readings_misfit"] == pytest.approx(1 - share, abs=0.01)
    assert failures(diagnostics) == failures(diagnostics, {"v": {"variation_l1": 0}}) == failed
