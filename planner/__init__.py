"""The mathematics of Reelmesh: no sockets and no asyncio."""
