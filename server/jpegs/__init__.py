"""Streams as JPEG pictures, for programs that know no JPEG 2000."""
