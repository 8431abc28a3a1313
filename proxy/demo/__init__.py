"""`reelmesh demo`: a video, an origin, a node and a player page, all on this machine."""
