"""What manifests and media files say. Nothing here does I/O or reads a clock."""
