"""The Reelmesh daemon. Its interface is the `reelmesh` command; these modules are internal."""
