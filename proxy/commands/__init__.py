"""The commands of `reelmesh`."""
