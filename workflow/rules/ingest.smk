rule ingest:
    """Copy a dataset's stored values, bit for bit.

    Reads: the source file
    Writes: OUT/raw/<dataset>.ome.zarr
    Config: ingest, export.zarr_version
    """
    input:
        p4ip.needs("ingest"),
    output:
        p4ip.path("{run}/{dataset}/ingest{part}.done"),
    log:
        p4ip.path("{run}/{dataset}/ingest{part}.log"),
    priority: p4ip.priority("ingest")
    group:
        p4ip.group("ingest")
    conda:
        "../../environment.yml"
    threads: p4ip.threads("ingest")
    resources:
        mem_mb=p4ip.mem_mb("ingest"),
        runtime=p4ip.minutes("ingest"),
    params:
        p4ip=p4ip.command,
    shell:
        "{params.p4ip} {output:q} {threads} > {log:q} 2>&1"
