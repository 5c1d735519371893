"""What to send to whom, and when. Nothing here does I/O or reads a clock."""
