"""A boundary between two shots."""

from dataclasses import dataclass

KINDS = ("cut", "fade", "dissolve")


@dataclass(frozen=True)
class Cut:
    """`frame` is where to split: the first frame of the new shot, or the middle of a dissolve.

    `start` is the first frame that the transition touches, and `end` the first that shows the new
    shot alone. Both default to `frame`, as for a hard cut.
    """

    frame: int
    kind: str = "cut"
    start: int = -1
    end: int = -1

    def __post_init__(self) -> None:
        for bound in ("start", "end"):
            if getattr(self, bound) == -1:
                object.__setattr__(self, bound, self.frame)
