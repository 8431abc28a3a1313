"""When and where a segment is made rather than fetched, and the rungs that the edge adds."""
