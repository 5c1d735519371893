"""Where frames come from: stored files, videos that are being encoded, and cameras."""
