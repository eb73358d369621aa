"""Picks the scaled form of a window's law."""

from wepinn.scaling.frame import Frame
from wepinn.scaling.laws import ScaledLaw
from wepinn.scaling.learned import LearnedScalarLaw
from wepinn.scaling.scalar import ScaledScalarLaw
from wepinn.scaling.states import StateScale
from wepinn.scaling.system import ScaledSystemLaw
from wepinn.scaling.traffic import ScaledTrafficLaw
from wepinn.scaling.window import Window
from wepinn.sensors.problem import SensorProblem
from wepinn.sensors.traffic import Traffic


def scaled_law(window: Window, frame: Frame, scale: StateScale) -> ScaledLaw:
    if isinstance(window.law, Traffic):
        return ScaledTrafficLaw(window, frame, scale)
    if not window.scalar:
        return ScaledSystemLaw(window, frame, scale)
    if isinstance(window.problem, SensorProblem) and window.problem.unknowns:
        return LearnedScalarLaw(window, frame, scale)
    return ScaledScalarLaw(window, frame, scale)
