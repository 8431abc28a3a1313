"""Measurements of Reelmesh, beside other programs where there are any."""
