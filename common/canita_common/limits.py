"""The largest sizes that canita accepts. docs/data.md lists them for users."""

MAX_DIMENSION = 2**26
"""Parameters in a model, and so the highest feature index in a file."""

MAX_STATE = 2**29
"""Clients × dimension: the numbers in the server's mirror of the shifts."""

MAX_CLIENTS = 1_000_000
MAX_CLASSES = 10_000
MAX_LINE_BYTES = 2**26
MAX_MESSAGE_BYTES = 2**30

MAX_JOIN_BYTES = 2**24
"""A client's first message, which holds the names of its columns and classes."""

MAX_NAME_LENGTH = 1_000
"""Characters in the name of a client, a column or a class."""
