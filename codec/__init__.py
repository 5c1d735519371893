"""Frames and files: coding, storing, editing, and the wire format."""
