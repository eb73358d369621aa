"""DeepXDE and Clawpack on a problem in 1D. Each returns (u on the grid, seconds)."""

import os
import time

import numpy as np
import torch

from wepinn import LWR

SOLVERS = {"burgers": "burgers_1D", "lwr": "traffic_1D", "euler": "euler_with_efix_1D"}


def initial(problem, x):
    return problem.profile(torch.tensor(x, dtype=torch.float64)[None])[0].numpy()


def clawpack(problem, t, x, cells):
    """PyClaw's classic second-order solver with the MC limiter, interpolated linearly to x."""
    from clawpack import pyclaw, riemann

    law, periodic = problem.law, problem.boundary == "periodic"
    start = time.perf_counter()
    solver = pyclaw.ClawSolver1D(getattr(riemann, SOLVERS[law.name]))
    solver.limiters = pyclaw.limiters.tvd.MC
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.periodic if periodic else pyclaw.BC.extrap
    domain = pyclaw.Domain(pyclaw.Dimension(*problem.domain.x, cells, name="x"))
    state = pyclaw.State(domain, len(law.variables))
    centres = state.grid.x.centers
    state.q[:] = law.conserved(problem.profile(torch.tensor(centres)[None])).numpy()
    state.problem_data.update(efix=True, umax=1.0, gamma=getattr(law, "gamma", 1.4))
    controller = pyclaw.Controller()
    controller.solution, controller.solver = pyclaw.Solution(state, domain), solver
    controller.tfinal, controller.num_output_times = t[-1], len(t) - 1
    controller.keep_copy, controller.output_format, controller.verbosity = True, None, 0
    controller.run()
    seconds = time.perf_counter() - start
    period = np.ptp(problem.domain.x) if periodic else None
    frames = [law.primitive(torch.tensor(frame.q)).numpy() for frame in controller.frames]
    u = np.array([[np.interp(x, centres, row, period=period) for row in q] for q in frames])
    return u.transpose(0, 2, 1) if len(law.variables) > 1 else u[:, 0], seconds


def deepxde(problem, t, x, seconds):
    """The settings of DeepXDE's Burgers example, for Burgers or LWR: Adam, then L-BFGS."""
    os.environ["DDE_BACKEND"] = "pytorch"
    import deepxde as dde

    def residual(points, u):
        speed = 1 - 2 * u if isinstance(problem.law, LWR) else u
        return dde.grad.jacobian(u, points, j=1) + speed * dde.grad.jacobian(u, points, j=0)

    def data(points):
        return initial(problem, points[:, 0])[:, None]

    dde.config.set_random_seed(0)
    box = dde.geometry.GeometryXTime(
        dde.geometry.Interval(*problem.domain.x), dde.geometry.TimeDomain(0, t[-1])
    )
    conditions = [dde.icbc.IC(box, data, lambda _, at_start: at_start)]
    if problem.boundary == "periodic":
        conditions.append(dde.icbc.PeriodicBC(box, 0, lambda _, at_end: at_end))
    else:
        conditions.append(dde.icbc.DirichletBC(box, data, lambda _, at_end: at_end))
    pde = dde.data.TimePDE(
        box, residual, conditions, num_domain=2540, num_boundary=80, num_initial=160
    )
    model = dde.Model(pde, dde.nn.FNN([2, 20, 20, 20, 1], "tanh", "Glorot normal"))
    start = time.perf_counter()
    model.compile("adam", lr=1e-3, verbose=0)
    model.train(iterations=10**6, callbacks=[dde.callbacks.Timer(0.6 * seconds / 60)], verbose=0)
    dde.optimizers.config.LBFGS_options.update(
        iter_per_step=50, fun_per_step=62
    )  # to see the clock
    model.compile("L-BFGS", verbose=0)
    model.train(callbacks=[dde.callbacks.Timer(0.4 * seconds / 60)], verbose=0)
    spent = time.perf_counter() - start
    points = np.stack(np.meshgrid(x, t), -1).reshape(-1, 2)
    return model.predict(points).reshape(len(t), len(x)), spent
