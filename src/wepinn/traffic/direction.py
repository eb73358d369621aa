"""Which way traffic runs, and how fast the waves of its jams run against it."""

import copy

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wepinn.console import log
from wepinn.data.conventions import Conventions
from wepinn.data.units import Unit
from wepinn.errors import InputError, warn
from wepinn.inverse.readings import Readings
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.lwr import LWR
from wepinn.traffic.estimator import FREE_SPEED, Estimator, jam_share
from wepinn.traffic.law import Traffic
from wepinn.traffic.samples import Samples, by_source, samples_of, thinned, tracks_of, with_vehicles

# In standard errors: the evidence that settles a direction, or contradicts a stated one.
SURE, CONTRARY = 3.0, 5.0
WAVE_SPEED = Unit(5.0, "m", 1, "s", -1)  # about that of every freeway
FAR_BETTER = 20.0  # in a fit's cost. On generated roads, the wrong direction won by 6 at most
FEWEST_SPEEDS, MOST_READINGS = 200, 200_000
WAYS = {1: "rising", -1: "falling"}
QUESTION = (
    "Which way does traffic run? Set sensors.direction=rising if it drives towards greater "
    "positions, and sensors.direction=falling if towards smaller ones."
)


def evidence(samples: Samples, run: Conventions) -> tuple[float, float]:
    """Return the evidence for traffic towards greater x, in standard errors, and the wave speed.

    Probes show their own way. At detectors, changes of speed run upstream through a jam, and
    changes of flow run downstream with free traffic.
    """
    fast = float(np.nanquantile(np.append(samples.v, 0), 0.99)) or 1.0
    usual, factors, doubt = fast / FREE_SPEED, np.geomspace(0.6, 4, 20), 0.7
    if run.length and run.time:
        usual = WAVE_SPEED.into(run.length, run.time)
        factors, doubt = np.geomspace(0.6, 1.5, 11), 0.3
    votes = sum(np.sign(np.diff(samples.x[rows])).sum() for rows in tracks_of(samples))
    if abs(votes) > max(samples.moving.sum() / 3, 4):
        return float(np.sign(votes) * np.inf), usual
    stations = by_source(samples, ~samples.moving & ~np.isnan(samples.v))
    steps = np.concatenate([[], *(np.diff(samples.t[rows]) for rows in stations)])
    if len(stations) < 2 or len(steps) < 8 * len(stations):
        return 0.0, usual
    step = max(np.median(steps), np.ptp(samples.t) / 50_000)
    t = np.arange(samples.t[0], samples.t[-1], step)
    gaps = np.diff([samples.x[rows[0]] for rows in stations])
    v, flow = (
        np.stack([np.interp(t, samples.t[rows], own[rows]) for rows in stations])
        for own in (samples.v, samples.flow)
    )

    def jam(wave_speed: float) -> np.ndarray:
        """Return 1 in a jam and -1 in free traffic."""
        return gaussian_filter1d(2 * jam_share(v / max(fast, FREE_SPEED * wave_speed)) - 1, 1)

    blur, speeds = 0.7 * max(gaps.mean() / usual / step, 1) ** 0.5, usual * factors
    waves = -np.array([_lead(v, jam(usual).clip(min=0), blur, gaps / step / w) for w in speeds])
    best = (waves**2 - (np.log(factors) / doubt) ** 2).argmax()
    wave_speed = speeds[best] if abs(waves[best]) > 2 else usual
    lags = gaps / step / (np.quantile(v, 0.7) or fast)
    vehicles = _lead(flow, (-jam(wave_speed)).clip(min=0), blur, lags)
    both = (waves[best] + vehicles) / 2**0.5
    if waves[best] * vehicles > -SURE:  # unless they differ, one of them may decide alone
        both = max(both, waves[best], vehicles, key=abs)
    return float(both), float(wave_speed)


def _lead(series: np.ndarray, weights: np.ndarray, blur: float, lags: np.ndarray) -> float:
    """Return, in standard errors, by how much each station's changes lead those of the next.

    That is the correlation at ``lags`` (station - 1,), less that at the opposite lags. Only the
    quick changes of the ``series`` (station, t) count, and large ones no more than usual ones.
    """
    series, length = np.nan_to_num(series), 2 * series.shape[1]
    changes = series - gaussian_filter1d(series, blur)
    usual = 0.7 * abs(changes).mean() + 1e-6 * abs(series).max() + 1e-300
    spectra = np.fft.rfft(weights * np.tanh(changes / usual), length)
    cross = spectra[:-1].conj() * spectra[1:]
    angles = 2 * np.pi * np.fft.rfftfreq(length) * np.maximum(lags, 1)[:, None]
    terms = cross * np.sin(angles) * np.exp(-((0.12 * angles) ** 2) / 2)  # a lag is not exact
    lead = -terms.imag.sum() / (np.linalg.norm(terms) + 1e-3 * np.linalg.norm(cross) + 1e-6)
    # A correlation near 1 is surer than its standard error says, by Fisher's transformation.
    agreeing = (cross * np.exp(1j * np.sign(lead) * angles)).real.sum() / (abs(cross).sum() + 1e-6)
    agreeing = np.clip(agreeing, 0.01, 0.99)
    return float(lead * np.arctanh(agreeing) / agreeing)


def _by_the_process(samples: Samples, wave_speed: float) -> float:
    """Return `SURE` with the sign of the direction in which the process fits far better, or 0.

    A short record has too few waves for `evidence`. The process knows what they look like.
    """
    if (samples.v > 0).sum() < FEWEST_SPEEDS or not np.ptp(samples.x):
        return 0.0
    mirrored = samples.copy()
    mirrored.x *= -1
    rising, falling = (
        Estimator.roughly_fitted(thinned(own, wave_speed), wave_speed).rough.cost
        for own in (samples, mirrored)
    )
    return float(SURE * np.sign(falling - rising) * (abs(falling - rising) > FAR_BETTER))


def settled(law: Law, readings: Readings, run: Conventions, stated: int) -> tuple[int, str]:
    """Return the heading, and its ground: "shown", "stated" or "contradicted".

    A ``stated`` heading stands, and is 0 if nothing states one. If the readings show none either,
    a real road's is asked for. A model's flux runs towards greater x, and so do bare numbers.
    """
    some = readings[np.sort(readings.t.argsort(kind="stable")[:MOST_READINGS])]
    shown, wave_speed = evidence(samples := samples_of(with_vehicles(some).despiked), run)
    if not stated and abs(shown) < SURE and isinstance(law, Traffic):
        shown = _by_the_process(samples, wave_speed) or shown
    heading = stated or (-1 if shown <= -SURE else 1)
    if not stated and abs(shown) < SURE and isinstance(law, Traffic):
        if run.length or run.time:
            raise InputError(f"The readings do not show the direction of travel. {QUESTION}")
        # A question would keep saved runs from resuming, since its answer changes their config.
        warn(f"The readings have no units and show no direction, so x is taken to rise. {QUESTION}")
    if shown * heading < -CONTRARY:
        warn(
            f"By the readings, positions are {WAYS[-heading]} with the traffic, and this run takes "
            f"them to be {WAYS[heading]}. Check sensors.direction."
        )
        return heading, "contradicted"
    if shown * heading < SURE:
        return heading, "stated"
    log.info("The readings show that positions are %s with the traffic.", WAYS[heading])
    return heading, "shown"


def can_turn(law: Law) -> bool:
    """Return whether the law's flux is one of ours, which follows its heading."""
    return type(law).flux in (LWR.flux, Traffic.flux)


def headed(law: Law, heading: int) -> Law:
    """Return the same law, with traffic towards greater x for 1 and towards smaller x for -1."""
    if heading == getattr(law, "_heading", 1):
        return law
    if not can_turn(law):
        raise InputError(
            f"Positions fall in the direction of travel, and {law.name} cannot be turned round. "
            "Use pde=traffic or lwr, or give the file positions that rise."
        )
    turned = copy.copy(law)
    vars(turned)["_heading"] = heading
    return turned
