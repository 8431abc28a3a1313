"""The admin listener: metrics, health, and what the commands ask of a running node."""
