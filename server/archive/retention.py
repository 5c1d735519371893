"""How much to keep: the limits that users set, and what a full disk may take. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass, field

_RESERVE_BYTES = 256 * 2**20
_LEAST_RECORDING_BYTES = 2**16


@dataclass(frozen=True)
class Limits:
    """None is no limit."""

    max_age_seconds: float | None = None
    max_bytes: int | None = None


@dataclass(frozen=True)
class Retention:
    """A camera's own age replaces the folder's, and its own size holds besides the folder's."""

    folder: Limits = Limits()
    cameras: Mapping[str, Limits] = field(default_factory=dict)

    def of(self, camera: str) -> Limits:
        own = self.cameras.get(camera, Limits())
        return Limits(own.max_age_seconds or self.folder.max_age_seconds, own.max_bytes)

    def may_delete(self, camera: str) -> bool:
        return self.folder != Limits() or self.of(camera) != Limits()


@dataclass
class Disk:
    """A file system that holds recordings which may be deleted."""

    held_bytes: int = 0  # by those recordings
    free_bytes: int = 0
    shrunk_bytes: int = 0  # deleted to make room, less what has been recorded since

    @property
    def shortfall(self) -> int:
        """What must be deleted to keep a reserve free, so that no write fails."""
        return min(_RESERVE_BYTES, (self.held_bytes + self.free_bytes) // 8) - self.free_bytes

    def recording_bytes(self, cameras: int) -> int:
        return max((self.held_bytes + self.free_bytes) // (8 * cameras), _LEAST_RECORDING_BYTES)

    def may_give_up(self, size_bytes: int) -> bool:
        """Something else may take all that is freed, so half of the recordings always stay."""
        return self.shrunk_bytes + size_bytes <= self.held_bytes - size_bytes

    def note_deleted(self, size_bytes: int) -> None:
        self.shrunk_bytes += size_bytes
        self.held_bytes -= size_bytes
        self.free_bytes += size_bytes

    def note_written(self, size_bytes: int) -> None:
        self.shrunk_bytes = max(self.shrunk_bytes - size_bytes, 0)
