"""The coefficient table: `information` pools the clients' sums, `estimability` finds the terms
that the data cannot determine, and `table` decides what may be printed.
"""
