"""What knows nothing of video: atomic files, compiled kernels, caches and pacing."""
