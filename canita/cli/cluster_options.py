"""The option that sends the runs of `compare` and `reproduce` to a cluster."""

from canita.cli.groups import Group

scheduler_option = Group.MACHINES.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask cluster, as in tcp://HOST:8786. Dask pickles, so it must be one that "
    "you trust.",
)
