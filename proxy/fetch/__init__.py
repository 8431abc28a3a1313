"""Getting bodies: from the store, from a fill under way, or from the origin."""
