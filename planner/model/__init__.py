"""What both the daemon and the planner read: units and the files that users write."""
