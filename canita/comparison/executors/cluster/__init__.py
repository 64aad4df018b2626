"""Cells on a Dask cluster that shares no files with this machine.

`connection`, `batches` and `workers` run here. `task` runs in a worker's thread, and starts
`process` for each cell. `code` is how the two ends see that they run the same program.

Only this package pickles, as Dask does. A federation's own messages are never pickled.
"""
