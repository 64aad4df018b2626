"""`canita compare`, with its runs spread over Slurm jobs. Run it where `sbatch` works:

    python compare.py --interface ib0 --jobs 10 [options of `canita compare`]

Copy it, and edit the jobs' size. See docs/guides/clusters.md.
"""

import argparse
import sys

import dask
from dask_jobqueue import SLURMCluster

from canita.cli import main

parser = argparse.ArgumentParser(epilog="The rest go to `canita compare`.", allow_abbrev=False)
parser.add_argument("--interface", required=True, help="The network that joins the nodes.")
parser.add_argument("--jobs", type=int, default=4, help="How many to submit.")
own, options = parser.parse_known_args()

with SLURMCluster(
    # Each job is one worker, which gets the data once and takes a run for each core.
    cores=2,
    processes=1,
    memory="4GB",
    walltime="01:00:00",  # Add queue= and account= if your site asks for them.
    log_directory="slurm-logs",
    interface=own.interface,
    # Whoever can reach Dask's ports could run code as you. So its connections take keys that are
    # made for this cluster alone, and its web pages stay on loopback.
    security=True,
    shared_temp_directory=".",  # The nodes must see this folder, where the keys are kept meanwhile.
    scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
) as cluster:
    cluster.scale(jobs=own.jobs)
    keys = cluster.security.get_tls_config_for_role("client")
    tls = {"ca-file": keys["ca_file"], "client.cert": keys["cert"], "client.key": keys["key"]}
    dask.config.set({f"distributed.comm.tls.{name}": value for name, value in tls.items()})
    sys.argv[1:] = ["compare", "--scheduler", cluster.scheduler_address, *options]
    main()
