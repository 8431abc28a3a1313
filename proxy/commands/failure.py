"""How a command says that it did not succeed."""


class Failure(Exception):
    """It failed while running, which is exit status 1. Bad input is an InputError, and status 2."""
