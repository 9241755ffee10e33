"""From recordings to prepared runs."""
