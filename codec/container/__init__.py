"""The Motion JPEG 2000 file that holds either profile's frames. See docs/file-format.md."""

from codec.container.header import is_stored
from codec.container.reader import Reader
from codec.container.writer import JournalWriter, Writer

__all__ = ["JournalWriter", "Reader", "Writer", "is_stored"]
