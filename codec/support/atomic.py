"""Writing a file so that it appears whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from codec.errors import RoistreamError

_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Give an empty hidden file with the same suffix, which replaces `path` only on success."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise RoistreamError(f"{path}: the output must be an ordinary file, not a folder or device")
    if not target.parent.is_dir():
        raise RoistreamError(f"{Path(path).parent}: no such folder")
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix[:16]}")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        if target.exists():
            # Were the rename to reach the disk first, a power cut would lose both versions.
            with temporary.open("rb") as written:
                os.fsync(written.fileno())
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.errno in _OUT_OF_ROOM or str(error.filename) == str(temporary):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        if temporary.exists():
            temporary.unlink()


def refuse_overwriting(output: str | Path, inputs: Iterable[str | Path]) -> None:
    """Raise if `output` is one of the inputs, by any name or link."""
    if not Path(output).exists():
        return
    for source in inputs:
        if Path(source).exists() and Path(source).samefile(output):
            raise RoistreamError(f"{output}: the output would overwrite the input {source}")
