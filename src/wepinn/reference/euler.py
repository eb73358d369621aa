"""The former home of `wepinn.reference.riemann.gas`."""

from wepinn.reference.riemann import gas as riemann

__all__ = ["riemann"]
