"""What viewers get: sessions and their messages, pull segments, and JPEGs."""
