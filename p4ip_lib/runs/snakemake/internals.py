"""Every attribute of Snakemake's `workflow` object that p4ip reads or writes.

None of them is a promised interface, so only the versions that the tests have run are allowed.
"""

import re
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path
from typing import Any

from p4ip_lib.errors import InputError
from p4ip_lib.runs.bundles import BUNDLE
from p4ip_lib.runs.request import Request
from p4ip_lib.stages import STAGES

TESTED = {
    "snakemake": "9.27",
    "snakemake-executor-plugin-slurm": "2.8",
    "snakemake-executor-plugin-cluster-generic": "1.0",
}
JOBS_CONSIDERED = 100
"""Snakemake weighs every ready job at every step unless it is told to draw a sample."""
_OUR_OUTPUT = re.compile(r"\{run\b.*/(\w+)(-?\{(batch|part)\b.*\})?\.done")


def require_tested(package: str) -> None:
    tested = TESTED[package]
    if not f"{version(package)}.".startswith(f"{tested}."):
        raise InputError(
            f"p4ip is tested with {package} {tested}, but {version(package)} is installed. "
            f'Run: pip install "{package}=={tested}.*"'
        )


def assign(owner: object, name: str, value: object) -> None:
    """Set what Snakemake has set before. Under another name, the value would go unnoticed."""
    getattr(owner, name)
    setattr(owner, name, value)


class Invocation:
    """One call of Snakemake. What is asked of the DAG is known only once it is being built."""

    def __init__(self, workflow: Any) -> None:
        require_tested("snakemake")
        self._workflow = workflow
        self.imported: bool = not workflow.modifier.is_main_snakefile()
        self.is_main_process: bool = workflow.is_main_process
        self.writes_nothing: bool = not workflow.check_envvars or workflow.output_settings.dryrun
        """Under `--lint` or `--dry-run`."""
        self.checkout = Path(str(workflow.current_basedir)).parent
        self.config_folders = [Path(each).parent for each in workflow.overwrite_configfiles or ()]
        self.config_arguments: Collection[str] = workflow.config_settings.config_args or ()
        if workflow.storage_settings.default_storage_provider:
            raise InputError(
                "p4ip needs RAW and OUT on a file system that every job sees. "
                "Leave out --default-storage-provider, and copy OUT to the storage afterwards."
            )

    @property
    def executes(self) -> bool:
        workflow = self._workflow
        return not (workflow.execution_settings is None or workflow.dryrun or workflow.touch)

    @property
    def touches(self) -> bool:
        return bool(self._workflow.touch)

    @property
    def forces_targets(self) -> bool:
        return bool(self._workflow.dag_settings.forcetargets)

    @property
    def benchmarks(self) -> bool:
        return any(rule.benchmark for rule, _ in self._our_rules())

    @property
    def executor(self) -> tuple[Any, Any]:
        """The plugin, and its settings."""
        return self._workflow.executor_plugin, self._workflow.executor_settings

    def request(self) -> Request:
        workflow, dag = self._workflow, self._workflow.dag_settings
        if self.executes and workflow.remote_execution_settings.immediate_submit:
            raise InputError(
                "A run holds the output folder's lock until its last job has ended. "
                "Leave out --immediate-submit, and submit the run itself as a job."
            )
        ours = {rule.name: stage for rule, stage in self._our_rules()}
        forced, until = ({ours.get(name) for name in names} for names in (dag.forcerun, dag.until))
        cluster, limits = not workflow.local_exec, workflow.global_resources
        return Request(
            cores=workflow.resource_settings.cores or 1,
            cluster=cluster,
            redo=next((stage for stage in STAGES if dag.forceall or stage in forced), None),
            until=max(until, key=list(STAGES).index) if until and until <= set(STAGES) else None,  # type: ignore[arg-type]
            summarize=dag.forceall or "summarize" in forced,
            memory_mb=limits.get("mem_mb").value,
            minutes=limits.get("runtime").value,
            bundles=cluster and not self._singles_out_rules(),
        )

    def leave_out_conda(self) -> bool:
        """Keep Snakemake from building an environment for our rules. Return if it meant to."""
        deployment = self._workflow.deployment_settings
        others = {method for method in deployment.deployment_method if method.name != "CONDA"}
        if len(others) == len(deployment.deployment_method):
            return False
        for rule, _ in self._our_rules():
            assign(rule, "conda_env", None)
        if not self.imported:  # or every job would still ask for the program
            assign(deployment, "deployment_method", others)
        return True

    def run_unattended(self) -> None:
        """For a plain `snakemake`, what `p4ip run` asks for with flags."""
        assign(self._workflow.execution_settings, "keep_going", True)
        assign(self._workflow.execution_settings, "keep_metadata", False)
        scheduling = self._workflow.scheduling_settings
        assign(scheduling, "subsample", scheduling.subsample or JOBS_CONSIDERED)

    def _singles_out_rules(self) -> bool:
        """Whether anything may have been asked of one stage's rule, which a bundle would ignore."""
        workflow = self._workflow
        dag, given, groups = (
            workflow.dag_settings,
            workflow.resource_settings,
            workflow.group_settings,
        )
        named = {*given.overwrite_resources, *given.overwrite_threads, *groups.overwrite_groups}
        return bool(
            self.imported
            or self.benchmarks
            or (named.intersection(STAGES) and BUNDLE not in named)
            or groups.group_components
            or dag.until
            or dag.omit_from
            or dag.allowed_rules
        )

    def _our_rules(self) -> list[tuple[Any, str]]:
        """Each with its own name. An importing workflow may have given it any other."""
        return [
            (rule, found[1] if found else "link_result")
            for rule in self._workflow.rules
            if "p4ip" in rule.params.keys()  # noqa: SIM118
            for found in [_OUR_OUTPUT.search(str(rule.output[0]))]
        ]
