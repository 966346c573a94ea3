"""Cut the work that a dataset still needs into jobs of a useful length."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import ceil

from p4ip_lib.runs.batches import in_batches, in_parts
from p4ip_lib.runs.request import SLOW_NODE, Request
from p4ip_lib.stages import STAGES
from p4ip_lib.stages.costs import BASE_MB, Estimate
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.task import Task

_START_MINUTES = 3
"""For a submission to load Python and Snakemake from a shared file system."""
_THREAD_EFFICIENCY = 0.6
"""What each thread after the first is counted as."""
_CLUSTER_THREADS = 8
_BUNDLE_DATASETS = 50
"""At a second or two each for forks and syncs, enough to outweigh the start of a cluster job."""


def schedule(
    task: Task, pending: Mapping[str, Estimate], request: Request, datasets: int
) -> list[Job]:
    """The jobs for the `pending` stages, in a run of `datasets`."""
    cores, splits = max(1, request.cores // datasets), 0
    jobs: list[Job] = []
    ends: list[Job] = []  # the jobs that the next stage waits for
    for name, (seconds, _, thread_mb) in pending.items():
        stage = STAGES[name]
        whole = Job(name, name, cores, 0, seconds, None, after=[job.name for job in ends])
        if stage.per == "tiles":
            own = in_batches(task, whole, request, cores)
            ends = own or ends
        else:
            *own, last = in_parts(task, whole, request, cores, [j for j in ends if j.tiles])
            splits += bool(own)  # a group cannot reach across jobs that are not in it
            group = stage.submitted_with and f"{stage.submitted_with}{splits or ''}"
            wanted = min(_CLUSTER_THREADS, ceil(last.cpu_seconds / request.job_seconds))
            ends = [replace(last, group=group, threads=wanted if request.cluster else cores)]
            own += ends
        jobs += [_within_limits(job, thread_mb, request) for job in own]
    one_job_a_stage = len(jobs) == len({job.stage for job in jobs})
    if one_job_a_stage and sum(job.cpu_seconds for job in jobs) < 2 * request.job_seconds:
        return [replace(job, group="dataset") for job in jobs]
    return jobs


def _within_limits(job: Job, thread_mb: int, request: Request) -> Job:
    """The job with the threads that it can use and that fit in memory, and with that memory."""
    threads = min(job.threads, STAGES[job.stage].threads or job.threads)
    if request.memory_mb:
        threads = max(1, min(threads, (request.memory_mb - BASE_MB) // max(thread_mb, 1)))
    return replace(job, threads=threads, mem_mb=BASE_MB + threads * thread_mb)


def bundle(jobs: Mapping[str, list[Job]], request: Request) -> dict[str, list[Job]]:
    """Let datasets that would each be one submission share one, up to a job's useful length."""
    bundled, number, members, seconds = dict(jobs), 0, 0, 0.0
    for name, own in jobs.items():
        if request.bundles and all(job.group == "dataset" for job in own):
            work = sum(job.cpu_seconds for job in own)
            if members and (members == _BUNDLE_DATASETS or seconds + work > request.job_seconds):
                number, members, seconds = number + 1, 0, 0.0
            members, seconds = members + 1, seconds + work
            bundled[name] = [replace(job, bundle=number) for job in own]
    return bundled


def minutes_for(job: Job, siblings: Iterable[Job], attempt: int, ceiling: int | None) -> int:
    """The time to ask for, doubled on each retry. A group asks for the sum of its jobs'."""
    group = [each for each in siblings if each.group == job.group] if job.group else [job]

    def wanted(each: Job) -> int:
        speed = 1 + _THREAD_EFFICIENCY * (each.threads - 1)
        working = ceil(SLOW_NODE * each.cpu_seconds / speed / 60)
        return (working + _START_MINUTES * (each is group[0])) << (attempt - 1)

    total = sum(map(wanted, group))
    if ceiling is None or total <= ceiling:
        return wanted(job)
    return 1 + wanted(job) * max(ceiling - len(group), 0) // total
