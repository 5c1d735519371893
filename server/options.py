"""How a server is set up."""

from dataclasses import dataclass
from pathlib import Path

from server.sources import Source


@dataclass(frozen=True, kw_only=True)
class Options:
    sources: tuple[Source, ...]
    host: str = "127.0.0.1"
    port: int = 8080
    record: Path | None = None
    max_exports: int = 4
