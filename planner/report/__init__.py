"""Plans for people and other programs to read: the HTML report, metrics, tables and routes."""
