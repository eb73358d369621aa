"""From a window to the network that is trained on it, and from a trained one to the next window."""

from dataclasses import asdict
from typing import Any

from torch import Tensor

from wepinn.errors import InputError, one_of, whole_number
from wepinn.marching.setup import Setup
from wepinn.networks.base import Network
from wepinn.networks.field import NETWORKS, Field, Piece, built
from wepinn.networks.own import SIZES, OwnNetwork, check_network
from wepinn.problems.domain import at_time
from wepinn.problems.initial import Profile, continued
from wepinn.problems.problem import Problem
from wepinn.scaling.fronts import MAX_FRONTS
from wepinn.scaling.known_fields import known_inputs
from wepinn.scaling.table import TABLE_CELLS, nodes, tabulated
from wepinn.scaling.window import Window
from wepinn.seeding import seeded
from wepinn.weakform.junctions import junction_places

# Along each axis of a seam's table, if a finish has placed its jumps more finely than usual.
SHARP_CELLS = {1: 2**16, 2: 512}


def new_network(
    setup: Setup, own: OwnNetwork | None, differentiates: bool
) -> tuple[Network, dict[str, Any]]:
    """Return the user's ``own`` network or one of ours, and its architecture for a file."""
    with seeded(setup.recipe.seed):
        if own:
            network, architecture = own.build(facts_of(setup.window))
            check_network(network, 1 + setup.window.dimension + len(setup.window.member))
            return network, architecture
        architecture = setup.architecture or _architecture(setup, differentiates)
        try:
            return built(architecture, setup.kinds), architecture
        except TypeError as error:
            raise InputError(f"A network setting is unknown or missing: {error}.") from None


def facts_of(window: Window) -> dict[str, Any]:
    """Return what a network may want to know of its window."""
    family = {"parameters": len(window.member)} if len(window.member) else {}
    return family | {
        "dimension": window.dimension,
        "variables": window.variables,
        "periodic": window.periodic,
        "fronts": [asdict(front) for front in window.fronts],
    }


def _architecture(setup: Setup, differentiates: bool) -> dict[str, Any]:
    """Return the kind of one of our networks, and its arguments."""
    window, architecture = setup.window, dict(setup.recipe.network)
    facts, problem, spec = facts_of(window), window.problem, window.spec
    kind = one_of("network.kind", architecture["kind"], list(NETWORKS))
    if "network.width" not in setup.recipe.typed:
        usual = whole_number("network.width", architecture.get("width"), 1)
        architecture["width"] = setup.controller.effort.width(usual)
    sizes = {key: facts[key] for key in SIZES if key in facts}
    if kind in ("siren", "fourier"):
        return architecture | sizes | {"periodic": window.periodic}
    if kind == "residual":
        if architecture.get("activation") == "auto":
            architecture["activation"] = "tanh" if differentiates else "relu"
        return architecture | sizes
    facts |= {
        "slots": MAX_FRONTS * (window.dimension == 1),
        "octaves": spec.octaves,
        "corners": True,
        "for_finish": spec.finish == "gauss_newton",
    }
    if problem.family:
        central = junction_places(window)[0].tolist()
        pairs = zip(central, window.junction_trends, strict=False)
        facts |= {
            "drifts": window.drift_trends,
            "junctions": [[x + c[0], *c[1:]] for x, c in pairs],
        }
    return architecture | facts | known_inputs(problem)


def piece_for(window: Window, network: Network, architecture: dict[str, Any], sharp: bool) -> Piece:
    if "fronts" in architecture:
        architecture = architecture | {"fronts": facts_of(window)["fronts"]}
    resting = [(axis, side, state.tolist()) for (axis, side), state in window.resting.items()]
    leading = sharp and window.spec.finish == "gauss_newton" and window.spec.finish_kept
    scaling = window.frame, window.scale, window.periodic
    piece = Piece(network, architecture, *scaling, sharp, resting, window.limits(), leading=leading)
    if window.spec.is_still:
        corners = nodes([(0, 1)] * window.dimension, 1).flatten(1)
        piece.still = window.initial(corners)[:, 0].tolist()
    return piece


def end_profile(field: Field, problem: Problem) -> Profile:
    """Return the state with which the last window of ``field`` ends.

    Read-out jumps keep their place by conserving the mean, so the next window starts sharp.
    """
    piece = field.pieces[-1].frozen() if problem.family else field.pieces[-1]
    reached = field.reached

    def state_at(x: Tensor) -> Tensor:
        states = piece.scale.decode(piece.scaled(at_time(reached, x)), field.offset(x))
        if field.ground:  # a film of water keeps its mass, and has no speed to speak of
            states[1:] = states[1:].where(states[0] > field.ground.dry, 0)
        return states

    if problem.family:  # no table could hold all members
        return continued(state_at, not problem.ends, problem.intervals)
    cells = SHARP_CELLS if piece.leading else TABLE_CELLS
    return tabulated(state_at, problem, cells[problem.law.dimension])
