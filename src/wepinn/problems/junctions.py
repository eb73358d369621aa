"""The former home of `wepinn.problems.coefficients.SIDE_GAP`."""

from wepinn.problems.coefficients import SIDE_GAP as HAIR

__all__ = ["HAIR"]
