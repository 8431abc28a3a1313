"""HTTP/1.1 for viewers: connections, sending without copying, and the access log."""
