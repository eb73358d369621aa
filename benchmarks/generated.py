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


def ripples(seed):
    """A blast runs into gas whose density has ripples."""
    push, swing, waves = draw(seed, (4, 8), (0.15, 0.3), (5, 8))
    rho, p = f"where(x<0.2,2,1+{swing}*sin(2*pi*{waves}*x))", f"where(x<0.2,{push},1)"
    data = f"ic=formula ic.formula=['{rho}',0,'{p}'] bc=outflow domain.x=[0,1]"
    return f"pde=euler {data} domain.t_end=0.35 seed={seed}"


def bottlenecks(first_seed):
    """Eight commands by name, whose law varies along x or has straight pieces."""
    makers = [drop, zone, sag, circuit, light, merge, squeeze, current]
    return {
        f"{make.__name__}_{seed}": f"{make(seed)} seed={seed}"
        for seed, make in enumerate(makers, first_seed)
    }


def open_road(rho, left, t_end, length=1):
    data = f"ic=formula ic.formula='{rho}' bc=sides bc.left='{left}'"
    return f"{data} domain.x=[0,{length}] domain.t_end={t_end}"


def drop(seed):
    """Three lanes become two in a rush hour, in km and hours."""
    place, rho, peak = draw(seed, (4, 6), (30, 50), (40, 70))
    law = f"pde=lwr pde.v_max=100 pde.rho_max='where(x<{place},390,260)'"
    return f"{law} {open_road(rho, f'{rho}+{peak}*sin(pi*t/0.2)**2', 0.2, 8)}"


def zone(seed):
    """A speed limit for a while, with the triangular diagram."""
    start, length, slow, rho = draw(seed, (0.4, 0.6), (0.1, 0.25), (0.3, 0.45), (0.16, 0.19))
    limit = f"where((x>{start})&(x<{start + length:.3f})&(t>0.2)&(t<1.1),{slow},1)"
    law = f"pde=lwr pde.diagram=triangular pde.wave_speed=0.25 pde.v_max='{limit}'"
    return f"{law} {open_road(rho, rho, 2)}"


def sag(seed):
    """The jam density dips smoothly."""
    place, width, dip, rho = draw(seed, (0.45, 0.7), (0.04, 0.15), (0.3, 0.5), (0.27, 0.35))
    law = f"pde=lwr pde.rho_max='1-{dip}*exp(-((x-{place})/{width})**2)'"
    return f"{law} {open_road(rho, rho, 1.6)}"


def circuit(seed):
    """Waves on a ring whose halves have different limits."""
    place, slow, rho, swing = draw(seed, (0.4, 0.7), (0.5, 0.8), (0.25, 0.45), (0.05, 0.2))
    data = f"ic=formula ic.formula='{rho}+{swing}*sin(2*pi*x)' bc=periodic domain.t_end=1.5"
    return f"pde=lwr pde.v_max='where(x<{place},1,{slow})' {data}"


def light(seed):
    """A red light on a street, in metres and seconds."""
    rho, red, green = draw(seed, (0.012, 0.024), (5, 15), (35, 50))
    law = "pde=lwr pde.diagram=triangular pde.v_max=14 pde.rho_max=0.14 pde.wave_speed=5"
    return f"{law} {open_road(rho, rho, 90, 400)} bc.right='0.14*((t>{red})&(t<{green}))'"


def merge(seed):
    """An on-ramp before a lane drop, with Newell's diagram."""
    ramp, place, flow, rho = draw(seed, (0.2, 0.35), (0.6, 0.8), (0.4, 0.7), (0.1, 0.14))
    law = f"pde=lwr pde.diagram=newell pde.wave_speed=0.3 pde.rho_max='where(x<{place},1,0.67)'"
    return f"{law} pde.source='{flow}*((x>{ramp})&(x<{ramp + 0.05:.3f}))' {open_road(rho, rho, 2)}"


def squeeze(seed):
    """A lane drop over a short taper, with the triangular diagram."""
    place, taper, rho = draw(seed, (0.5, 0.7), (0.004, 0.015), (0.15, 0.19))
    lanes = f"pde.rho_max='0.8-0.2*tanh((x-{place})/{taper})'"
    law = f"pde=lwr pde.diagram=triangular pde.wave_speed=0.25 {lanes}"
    return f"{law} {open_road(0.08, rho, 2.2)}"


def current(seed):
    """A dye in a current that speeds up and slows down."""
    swing, phase = draw(seed, (0.3, 0.6), (0, 6))
    data = "ic=formula ic.formula='1+0.5*(abs(x-0.4)<0.15)' bc=periodic domain.t_end=1"
    return f"pde=custom pde.flux='(1+{swing}*sin(2*pi*x+{phase}))*u' {data}"


def planes(first_seed):
    """Four commands by name, in two dimensions."""
    return {
        f"{make.__name__}_{seed}": f"{make(seed)} seed={seed}"
        for seed, make in enumerate([blot, dunes, splash, pool], first_seed)
    }


def blot(seed):
    """An ellipse, which grows a shock in front and a fan behind."""
    height, wide, tall = draw(seed, (0.4, 0.7), (0.15, 0.25), (0.1, 0.2))
    shape = f"where(((x-0.4)/{wide})**2+((y-0.45)/{tall})**2<1,{height},0.05)"
    return f"pde=burgers_2d ic=formula ic.formula='{shape}' bc=periodic domain.t_end=0.6"


def dunes(seed):
    """Smooth waves, which break."""
    first, second, phase = draw(seed, (0.12, 0.2), (0.08, 0.15), (0, 6))
    shape = f"{first}*sin(2*pi*x+{phase})+{second}*cos(2*pi*(y-x))*sin(2*pi*y)"
    return f"pde=burgers_2d ic=formula ic.formula='{shape}' bc=periodic domain.t_end=1"


def splash(seed):
    """A column of water in the open."""
    high, wide, tall = draw(seed, (1.5, 2.5), (0.1, 0.15), (0.06, 0.1))
    shape = f"where(((x-0.5)/{wide})**2+((y-0.5)/{tall})**2<1,{high},1)"
    return (
        f"pde=shallow_water_2d ic=formula ic.formula=['{shape}',0,0] bc=outflow domain.t_end=0.05"
    )


def pool(seed):
    """A block of water between walls."""
    high, x, y = draw(seed, (1.5, 2), (0.3, 0.4), (0.55, 0.65))
    shape = f"where((abs(x-{x})<0.15)&(abs(y-{y})<0.13),{high},1)"
    return f"pde=shallow_water_2d ic=formula ic.formula=['{shape}',0,0] bc=wall domain.t_end=0.18"


def families(first_seed):
    """Commands by name: a scalar law and a shock tube with four parameters, and then with eight."""
    return {
        f"{make.__name__}{count}_{seed}": f"{make(seed, count)} seed={seed}"
        for count in (4, 8)
        for seed, make in enumerate([modes, diaphragm], first_seed)
    }


def with_ranges(command, ranges, count):
    """The first ``count`` names of a command keep their ranges, and the others their middles."""
    listed = ",".join(f"{name}:[{a:.4g},{b:.4g}]" for name, (a, b) in list(ranges.items())[:count])
    fixed = {name: f"{(a + b) / 2:.4g}" for name, (a, b) in list(ranges.items())[count:]}
    return f"{command.format(**{name: name for name in ranges} | fixed)} family={{{listed}}}"


def modes(seed, count):
    """Waves that break, whose mean, amplitudes and phases are uncertain."""
    m, a, b, phase, c = draw(seed, (0.05, 0.2), (0.2, 0.3), (0.06, 0.12), (0, 6), (0.02, 0.04))
    shape = "{m}+{a}*sin(2*pi*x+{f})+{b}*cos(4*pi*x+{g})+{c}*sin(6*pi*x+{h})"
    ranges = {"m": (m - 0.1, m + 0.1), "a": (a / 2, 1.5 * a), "b": (b / 5, 1.8 * b)}
    ranges |= {"g": (phase - 0.5, phase + 0.5), "c": (0, 2 * c), "f": (-0.3, 0.3), "h": (0, 1)}
    law = "pde=custom pde.flux='{k}*u**2'" if count > 7 else "pde=burgers"
    command = f"{law} ic=formula ic.formula='{shape}' bc=periodic domain.t_end=1"
    return with_ranges(command, ranges | {"k": (0.45, 0.55)}, count)


def diaphragm(seed, count):
    """A shock tube whose diaphragm, states and gas are uncertain."""
    rho, p, t_end = draw(seed, (0.12, 0.2), (0.1, 0.16), (0.16, 0.19))
    data = "ic=steps ic.breaks=[{edge}] ic.states=[[{r1},{u1},{p1}],[{r2},{u2},{p2}]]"
    ranges = {"edge": (0.45, 0.55), "r2": (2 * rho / 3, 4 * rho / 3), "p2": (2 * p / 3, 4 * p / 3)}
    ranges |= {"g": (1.33, 1.67), "r1": (0.9, 1.1), "p1": (0.9, 1.1)}
    ranges |= {"u1": (-0.1, 0.1), "u2": (-0.1, 0.1)}
    return with_ranges(f"pde=euler pde.gamma={{g}} {data} domain.t_end={t_end}", ranges, count)
