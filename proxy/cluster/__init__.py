"""Many nodes as one cache. There is no coordinator, and all that nodes tell each other is a hint."""
