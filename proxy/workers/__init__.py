"""Serving on several cores. One process, the owner, has the index, the fills and the cluster.

Further workers accept from the same sockets and send fresh copies straight from the files. They pass all
other requests to the owner, and tell it in batches what they served.
"""
