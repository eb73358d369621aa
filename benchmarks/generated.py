"""Random problems of every kind in one dimension, as commands."""

import numpy as np


def generated(first_seed):
    """Twelve commands by name: eight scalar laws, then four systems."""
    makers = [
        *(family(law, name) for law, name in [("burgers", "fourier"), ("lwr", "pwc")]),
        *(family(law, name) for law, name in [("burgers", "pwc"), ("lwr", "bell")]),
        *(family(law, name) for law, name in [("burgers", "trig"), ("lwr", "riemann")]),
        *(road, cubic, tube, bores, slosh, pulse),
    ]
    commands = {}
    for seed, make in enumerate(makers, first_seed):
        commands[f"{make.__name__}_{seed}"] = f"{make(seed)} seed={seed}"
    return commands


def family(law, name):
    def make(seed):
        return f"pde={law} ic={name} ic.seed={seed}"

    make.__name__ = f"{law}_{name}"
    return make


def draw(seed, *ranges):
    random = np.random.default_rng(seed)
    return [round(random.uniform(*ends), 3) for ends in ranges]


def road(seed):
    """Varying inflow, and an exit that is partly blocked from some time on."""
    rho, swing, pace, jam, when = draw(seed, (0.15, 0.3), (0.03, 0.1), (2, 6), (0.8, 1), (0.2, 0.6))
    ends = f"bc=sides bc.left='{rho}+{swing}*sin({pace}*t)' bc.right='{jam}*(t>{when})'"
    return f"pde=lwr ic=formula ic.formula='{rho}' {ends} domain.t_end=1.5"


def cubic(seed):
    """A jump across the inflection, which makes a shock joined to a fan."""
    left, right, place = draw(seed, (0.7, 1), (-0.9, -0.4), (0.1, 0.25))
    data = f"ic=steps ic.breaks=[{place}] ic.states=[{left},{right}]"
    return f"pde=custom pde.flux='u**3' {data} domain.t_end=0.22"


def tube(seed):
    rho, u, p, t_end = draw(seed, (0.1, 0.6), (-0.2, 0.5), (0.08, 0.4), (0.15, 0.2))
    data = f"ic=steps ic.breaks=[0.5] ic.states=[[1,{u},1],[{rho},0,{p}]]"
    return f"pde=euler {data} domain.t_end={t_end}"


def bores(seed):
    """A column of water that collapses to both sides."""
    high, low, start, stop = draw(seed, (1.5, 3), (0.6, 1.2), (0.3, 0.42), (0.55, 0.7))
    data = f"ic=steps ic.breaks=[{start},{stop}] ic.states=[[1,0],[{high},0],[{low},0]]"
    return f"pde=shallow_water {data} bc=outflow domain.t_end=0.05"


def slosh(seed):
    """A hump of water between walls."""
    height, place, narrow = draw(seed, (0.2, 0.6), (0.3, 0.7), (30, 80))
    data = f"ic=formula ic.formula=['1+{height}*exp(-{narrow}*(x-{place})**2)','0']"
    return f"pde=shallow_water {data} bc=wall domain.t_end=0.2"


def pulse(seed):
    """Waves in a ring of gas, which steepen."""
    rho, u, p, phase = draw(seed, (0.1, 0.3), (0.3, 0.6), (0.1, 0.3), (0, 6))
    formulas = f"'1+{rho}*sin(2*pi*x+{phase})','{u}*sin(2*pi*x)','1+{p}*cos(2*pi*x)'"
    return f"pde=euler ic=formula ic.formula=[{formulas}] bc=periodic domain.t_end=0.35"
