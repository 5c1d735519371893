"""How a server is set up. Each field but those of streams is also a key of the TOML file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from server.config.sources import Source


@dataclass(frozen=True, kw_only=True)
class Options:
    sources: tuple[Source, ...]
    host: str = "127.0.0.1"
    port: int = 8080
    max_viewers: int = 1000
    max_exports: int = 4

    token: str | None = field(default=None, repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None  # None if the certificate's file holds it
    allow_hosts: tuple[str, ...] = ()
    allow_origins: tuple[str, ...] = ()
    allow_embedding: bool = False

    webhook: str | None = field(default=None, repr=False)

    record: Path | None = None
    record_max_age: float | None = None  # seconds
    record_max_size: int | None = None  # bytes
    # A stream's own age and size, by its name.
    stream_limits: Mapping[str, tuple[float | None, int | None]] = field(default_factory=dict)
    segment_length: float = 300  # seconds
