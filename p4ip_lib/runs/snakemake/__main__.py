"""Snakemake as `p4ip run` starts it: its own command line, with our defaults.

Only Snakemake's parser knows what flags, profiles and variables ask for between them.
"""

import gc
import sys
from argparse import Namespace

from p4ip_lib.runs.quotas import cpu_quota, memory_quota_mb
from p4ip_lib.runs.snakemake.internals import JOBS_CONSIDERED, assign
from p4ip_lib.stages.costs import BASE_MB


def _keep_within_quotas(args: Namespace) -> None:
    """For a run on this machine. On a cluster, these would cap every job at this one's size."""
    from snakemake.utils import available_cpu_count

    cores = args.cores or args.jobs or available_cpu_count()
    assign(args, "cores", min(cores, cpu_quota() or cores))
    assign(args, "jobs", None)  # Snakemake would count jobs instead of cores
    assign(args, "max_jobs_per_timespan", None)  # its timer would hold up the exit by a second
    if "mem_mb" not in args.resources:  # the run's own processes take about as much as a job
        args.resources["mem_mb"] = max(memory_quota_mb() - BASE_MB, BASE_MB)


def main() -> int:
    gc.disable()  # collections would go through all that is imported, again and again
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    gc.freeze()
    gc.enable()
    try:
        parser, args = parse_args(["--scheduler-subsample", str(JOBS_CONSIDERED), *sys.argv[1:]])
        if args.executor in (None, "local"):
            _keep_within_quotas(args)
        if args.report and not args.report_after_run:  # its path is meant from where we are
            assign(args, "directory", None)
        return 0 if args_to_api(args, parser) else 1
    except Exception as error:
        print_exception(error)
        return 1


if __name__ == "__main__":
    sys.exit(main())
