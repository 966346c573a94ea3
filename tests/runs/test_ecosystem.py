"""The workflow inside other people's workflows."""

import re
import sys

import pytest
import yaml

MORE = """
use rule tune from p4ip as p4ip_tune with:
    benchmark:
        "benchmarks/{run}/{dataset}{part}.tsv"


rule finetune:
    input:
        rules.p4ip_all.input,
    output:
        "count.txt",
    shell:
        "ls out/restored | wc -l > {output}"
"""


@pytest.mark.long
def test_the_documented_workflow_measures_each_result_once(facility, tmp_path):
    facility.acquire("a.tif", (24, 24))
    # Snakemake itself cannot start a `run` block in a folder whose name has a quote.
    facility.folder, facility.out = tmp_path, tmp_path / "out"
    page = (facility.checkout / "docs" / "snakemake.md").read_text()
    example = re.search(r"```snakemake\n(.*?)```", page, re.DOTALL)[1]
    example = example.replace("path/to/p4ip", str(facility.checkout))
    (facility.folder / "Snakefile").write_text(example + MORE)
    quick = {"restore": {"effort": "fast", "method": "anscombe"}, "binning": {"factor": 1}}
    ours = {"input": str(facility.raw), "output": "out", **quick}
    (facility.folder / "config.yaml").write_text(yaml.safe_dump({"p4ip": ours, "other": 1}))
    command = [sys.executable, "-m", "snakemake", "everything", "count.txt", "--cores", "1"]

    assert "p4ip_restore_tiles" in facility.execute(command)
    assert facility.statuses() == {"a.tif": "restored"}
    assert (facility.folder / "count.txt").read_text().strip() == "1"
    trace = facility.folder / "traces" / "a.tif.txt"
    assert float(trace.read_text()) == pytest.approx(facility.restored("a.tif").mean(), rel=1e-5)
    (benchmark,) = facility.folder.glob("benchmarks/*/*.tsv")
    measured = dict(zip(*map(str.split, benchmark.read_text().splitlines()), strict=False))
    assert float(measured["max_rss"]) > 25  # MB; a waiting client has a third of that
    assert "Nothing to be done" in facility.execute(command)

    before, written = facility.published(), trace.stat().st_mtime_ns
    assert "p4ip_" not in facility.execute([*command, "-R", "finetune"]).partition("Job stats")[2]
    assert facility.published() == before

    facility.acquire("lab/b.tif", (24, 24))
    facility.execute(command)
    assert (facility.folder / "count.txt").read_text().strip() == "2"
    assert (facility.folder / "traces" / "lab" / "b.tif.txt").exists()
    assert trace.stat().st_mtime_ns == written


def test_linting_passes_and_writes_no_output(facility):
    snakefile = facility.checkout / "Snakefile"
    said = facility.execute([sys.executable, "-m", "snakemake", "-s", snakefile, "--lint"])
    assert "good condition" in said
    assert not (facility.folder / "results").exists()
