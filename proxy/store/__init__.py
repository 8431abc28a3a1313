"""The disk cache: files, the index, eviction and recovery."""
