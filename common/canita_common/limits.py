"""The largest sizes that canita accepts. docs/reference/data.md lists them for users."""

MAX_DIMENSION = 2**26
"""Parameters in a model, and so the highest feature index in a file."""

MAX_STATE = 2**29
"""Clients × dimension, in a process that holds a vector for each client."""

MAX_UPLOADS = 8
"""The vectors, and likewise the reports, that a client sends in a round."""

MAX_CLIENTS = 1_000_000
MAX_CLASSES = 10_000

MAX_LEVELS = 1_000
"""In one category, over all sites."""

MAX_TABLE_TERMS = 500
"""In a coefficient table. Each client sends about 8 bytes for every pair of them."""

MAX_LINE_BYTES = 2**26
MAX_MESSAGE_BYTES = 2**30

MAX_JOIN_BYTES = 2**24
"""A client's first message, which holds the names of its columns, levels and classes."""

MAX_NAME_LENGTH = 1_000
"""Characters in the name of a client, a column, a level or a class."""

MAX_WEIGHT = 1e50
"""Of a row. One that is not 0 is at least the inverse of this."""
