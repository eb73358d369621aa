"""The former home of `wepinn.problems.initial.RandomFamily`."""

from wepinn.problems.initial import RandomFamily

__all__ = ["RandomFamily"]
