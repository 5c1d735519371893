"""Recordings: writing them, finding them and deleting them."""
