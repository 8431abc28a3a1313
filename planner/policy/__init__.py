"""The online decisions. The daemon and the simulator run the same ones, passing in time and randomness."""
