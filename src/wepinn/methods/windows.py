"""Takes one network through the windows of a run, and keeps a copy of it for each."""

import copy

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.methods.guide import Guide
from wepinn.methods.pieces import architecture_for, end_profile, facts_of, ground_for, piece_for
from wepinn.methods.setup import Setup
from wepinn.networks.field import EARLIER, Field, weights_under
from wepinn.networks.own import OwnNetwork, check_network

SEED_STRIDE = 1009  # between windows, so that neighbouring seeds share no weights


class Windows:
    """``field`` ends with the window in training, which is ``setup.problem``.

    The network's parameters stay the same objects throughout, as optimisers and DDP need.
    """

    def __init__(
        self, setup: Setup, own: OwnNetwork | None, sharp: bool, differentiates: bool
    ) -> None:
        self.setup, self.sharp, problem = setup, sharp, setup.problem
        self.guide: Guide | None = None
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(setup.recipe.seed)
            if own:
                network, self.architecture = own.build(facts_of(problem))
                check_network(network, problem.dimension)
            else:
                network, self.architecture = None, architecture_for(setup, differentiates)
            try:
                piece = piece_for(problem, self.architecture, sharp, network)
            except TypeError as error:
                raise InputError(f"A network setting is unknown or missing: {error}.") from None
        self.field = Field([piece], ground_for(setup.user_problem))
        self.network = piece.network

    @property
    def index(self) -> int:
        return len(self.field.pieces) - 1

    @property
    def is_guided(self) -> bool:
        """Whether this window starts from weights that were trained before."""
        return self.guide is not None and self.guide.piece_for(self.setup) is not None

    def advance(self, follow_guide: bool = True) -> None:
        """Close the window in training, and open the next where it ends."""
        pieces = self.field.pieces
        pieces[-1] = pieces[-1].frozen()
        profile = end_profile(self.field, self.setup.user_problem)
        self.setup.problem = self.setup.scaled(len(pieces), profile)
        self._open(follow_guide)

    def rewind(self) -> None:
        """Go back to the first window. Each then starts from what it has learnt so far."""
        self.guide = Guide(copy.deepcopy(self.field), same_problem=True)
        self._back_to_start(follow_guide=True)

    def restore(self, earlier: dict[str, Tensor]) -> None:
        """Go to the window after those whose weights are ``earlier``, as in `Field.weights`."""
        if self.index:
            self._back_to_start(follow_guide=False)
        while weights := weights_under(f"{EARLIER}{self.index}.", earlier):
            if self.index + 1 == self.setup.windows:
                raise InputError("Those weights have more windows than this run. Use init_from.")
            self.network.load_state_dict(weights)
            self.advance(follow_guide=False)

    def follow(self, guide: Guide) -> None:
        """Start this window and the later ones from the weights of another run."""
        self.guide = guide
        guide.pass_on(self.field, self.setup)

    def _back_to_start(self, follow_guide: bool) -> None:
        self.field.pieces.clear()
        self.setup.problem = self.setup.scaled(0, None)
        self._open(follow_guide)

    def _open(self, follow_guide: bool) -> None:
        problem, pieces = self.setup.problem, self.field.pieces
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.setup.recipe.seed + SEED_STRIDE * len(pieces))
            self.network.restart(facts_of(problem)["fronts"])
        pieces.append(piece_for(problem, self.architecture, self.sharp, self.network))
        if self.guide and follow_guide:
            self.guide.pass_on(self.field, self.setup)
