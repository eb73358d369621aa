"""The former home of `wepinn.reference.riemann.water`."""

from wepinn.reference.riemann import water as riemann

__all__ = ["riemann"]
