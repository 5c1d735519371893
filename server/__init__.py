"""The streaming server."""
