"""Scene cut detection, on files and live. Importing this loads no numerical library."""

from codec.errors import RoistreamError
from codec.scenes.cut import Cut
from codec.scenes.detector import Detector, Verdict

__all__ = ["DEFAULT", "METHODS", "Cut", "Detector", "Verdict", "create_detector"]

DEFAULT = "combined"
METHODS = (DEFAULT, "threshold", "diffusion", "brightness", "saturation")
DEFAULT_RISK = 0.05


def create_detector(method: str = DEFAULT, risk: float = DEFAULT_RISK) -> Detector:
    """A fresh detector. `risk` is the share of frames that a statistical method calls cuts."""
    if method not in METHODS:
        raise RoistreamError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if not 0 < risk < 1:
        raise RoistreamError(f"the risk is a share between 0 and 1, like 0.05, not {risk:g}")
    if method == DEFAULT:
        from codec.scenes.combined import CombinedDetector

        return CombinedDetector()
    from codec.scenes import statistical

    return statistical.RiskTest(statistical.MEASURES[method], risk)
