"""An SQLite file that is only a cache, so that no fault of its own may stop its users."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

_DAMAGED = ("SQLITE_CORRUPT", "SQLITE_NOTADB")
_MEMORY = ":memory:"
_log = logging.getLogger(__name__)

Statement = tuple[str, Sequence[Sequence[object]]]  # SQL, and the rows to run it for


class Database:
    """Thread-safe. It starts anew if it is damaged or of another version, and moves into memory
    while its file cannot be written. `resets` counts the times that it has lost its rows.
    """

    def __init__(self, path: Path, schema: str, version: int) -> None:
        self._path, self._schema, self._version = path, schema, version
        self._lock = threading.RLock()
        self.resets = 0
        self.in_memory = False
        self._open()

    def query(self, sql: str, *parameters: object) -> list[Any]:
        with self._lock:
            try:
                return self._connection.execute(sql, parameters).fetchall()
            except sqlite3.DatabaseError as error:
                self._recover(error)
                return self._connection.execute(sql, parameters).fetchall()

    def change(self, *statements: Statement) -> None:
        """Run each statement for each of its rows, in one transaction."""
        with self._lock:
            try:
                self._transact(statements)
            except sqlite3.DatabaseError as error:
                self._recover(error)
                self._transact(statements)

    def return_to_disk(self) -> None:
        """If it is in memory, and the disk takes it again."""
        with self._lock, suppress(sqlite3.DatabaseError, OSError):
            if self.in_memory:
                self._delete()
                self._move(self._path)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _transact(self, statements: Sequence[Statement]) -> None:
        with self._connection:
            for sql, rows in statements:
                self._connection.executemany(sql, rows)

    def _open(self) -> None:
        for _ in range(2):
            try:
                self._connection, self.in_memory = _connect(self._path, self._prepare), False
                return
            except sqlite3.DatabaseError as error:
                if not _is_damage(error):
                    break
                _log.info("%s is rebuilt: %s", self._path, error)
                self._delete()
        self._connection, self.in_memory = _connect(_MEMORY, self._prepare), True

    def _prepare(self, connection: sqlite3.Connection) -> None:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if not version:
            connection.executescript(
                f"BEGIN; {self._schema} PRAGMA user_version = {self._version}; COMMIT;"
            )
        elif version != self._version:
            raise sqlite3.DataError("it is of another version")

    def _recover(self, error: sqlite3.DatabaseError) -> None:
        if isinstance(error, sqlite3.ProgrammingError | sqlite3.IntegrityError):
            raise error
        if not _is_damage(error):
            with suppress(sqlite3.DatabaseError):
                return self._move(_MEMORY)
        _log.warning("%s is rebuilt: %s", self._path, error)
        self._connection.close()
        self._delete()
        self._open()
        self.resets += 1
        return None

    def _move(self, target: Path | str) -> None:
        moved = _connect(target, self._connection.backup)
        self._connection.close()
        self._connection, self.in_memory = moved, target == _MEMORY

    def _delete(self) -> None:
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                Path(f"{self._path}{suffix}").unlink()


def _connect(target: Path | str, fill: Callable[[sqlite3.Connection], None]) -> sqlite3.Connection:
    connection = sqlite3.connect(target, timeout=1, check_same_thread=False)
    try:
        # Small pages and a short log keep it slight beside the recordings, even on a tiny disk.
        connection.executescript(
            "PRAGMA page_size = 1024; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            "PRAGMA wal_autocheckpoint = 32; PRAGMA journal_size_limit = 32768;"
            "PRAGMA foreign_keys = ON;"
        )
        fill(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    name = getattr(error, "sqlite_errorname", "")
    return isinstance(error, sqlite3.DataError) or name.startswith(_DAMAGED)
