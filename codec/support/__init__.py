"""What knows nothing of video: atomic files, compiled kernels, memory, pacing and rates."""
