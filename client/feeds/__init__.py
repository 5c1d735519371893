"""Where messages come from: pushed by a server, pulled as segments, or saved in a file."""
