"""Run an ionlake command on workers that Slurm starts, and stop them when it ends.

    python slurm.py --jobs 20 --interface ib0 -- run --job biobank.toml

It needs dask-jobqueue, and this Python must be on a disk that the nodes share.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=10, help="the number of Slurm jobs, each one worker")
    parser.add_argument("--cores", type=int, default=2, help="for each worker")
    parser.add_argument("--memory", default="4GiB", help="for each worker")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", required=True, help="the network on which the nodes meet, such as ib0")
    parser.add_argument("command", nargs="+", help="the arguments of ionlake, after --")
    options = parser.parse_args()

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # and cancel the jobs that are queued
    # Other users share the network, so only holders of a key that is made for this job can connect.
    security = Security.temporary()
    with (
        tempfile.TemporaryDirectory(prefix=".ionlake-keys-", dir=os.getcwd()) as keys,
        SLURMCluster(
            n_workers=options.jobs,
            cores=options.cores,
            processes=1,
            nanny=False,
            memory=options.memory,
            walltime=options.walltime,
            queue=options.queue,
            account=options.account,
            interface=options.interface,
            security=security,
            shared_temp_directory=keys,
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            job_script_prologue=["export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"],
        ) as cluster,
    ):
        print("Waiting for Slurm to start a worker", file=sys.stderr)
        cluster.wait_for_workers(1)  # a queue may take longer than ionlake would wait
        command = [sys.executable, "-m", "ionlake", *options.command, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen(command, env=os.environ | _client_settings(security, Path(keys))) as job:
            signal.signal(signal.SIGTERM, lambda *_: job.terminate())
            return job.wait()


def _client_settings(security: Security, folder: Path) -> dict[str, str]:
    """Write the client's keys, and return the variables that tell Dask where they are."""
    contents = {"CA_FILE": security.tls_ca_file, "CLIENT__CERT": security.tls_client_cert}
    contents["CLIENT__KEY"] = security.tls_client_key
    for name, content in contents.items():
        (folder / name).write_text(content)
    return {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(folder / name) for name in contents}


if __name__ == "__main__":
    sys.exit(main())
