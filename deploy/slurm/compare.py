"""A comparison whose runs are spread over Slurm jobs. Run it where `sbatch` works:

    python compare.py DATA --interface ib0

Copy it, and edit the jobs' size and the comparison. See docs/guides/clusters.md.
"""

import argparse
import logging

from dask_jobqueue import SLURMCluster

import canita

parser = argparse.ArgumentParser(description="A comparison on Slurm.")
parser.add_argument("data", help="A file, which only this machine needs.")
parser.add_argument("--interface", required=True, help="The network that joins the nodes.")
parser.add_argument("--jobs", type=int, default=4, help="How many to submit.")
parser.add_argument("--out", default="runs/slurm")
arguments = parser.parse_args()

logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
logging.getLogger("canita").setLevel(logging.INFO)  # The runs done, and the time left.

with SLURMCluster(
    # Each job is one worker, which gets the data once and takes a run for each core.
    cores=2,
    processes=1,
    memory="4GB",
    walltime="01:00:00",  # Add queue= and account= if your site asks for them.
    log_directory="slurm-logs",
    interface=arguments.interface,
    # Whoever can reach Dask's ports could run code as you. So its connections take keys that are
    # made for this cluster alone, and its web pages stay on loopback.
    security=True,
    shared_temp_directory=".",  # The nodes must see this folder, where the keys are kept meanwhile.
    scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
) as cluster:
    cluster.scale(jobs=arguments.jobs)
    result = canita.compare(
        arguments.data, methods=["canita", "diana"], seeds=3, out=arguments.out, scheduler=cluster
    )
print(result)
