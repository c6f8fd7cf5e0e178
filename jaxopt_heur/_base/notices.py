"""Warnings that point at the caller's line."""

import sys
import warnings
from types import FrameType


def warn(message: str) -> None:
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and str(frame.f_globals.get("__name__")).startswith("jaxopt_heur."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
