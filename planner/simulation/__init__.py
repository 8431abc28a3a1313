"""What a cluster would save: a seeded simulator of the daemon's policies, and the papers' experiments."""
