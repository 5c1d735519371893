"""Editing at any frame without re-encoding. See docs/editing.md."""

from codec.editing.export import clip_chunks, write_video
from codec.editing.files import cut, join, split
from codec.editing.positions import Position, frame_range

__all__ = ["Position", "clip_chunks", "cut", "frame_range", "join", "split", "write_video"]
