"""JPEG 2000 through OpenJPEG, with Maxshift regions of any shape."""
