rule stabilise:
    """Write a restored movie with its motion undone.

    Reads: OUT/restored/<dataset>.ome.zarr; the shifts
    Writes: OUT/stabilised/<dataset>.ome.zarr
    Config: export.stabilised
    """
    input:
        p4ip.needs("stabilise"),
    output:
        p4ip.path("{run}/{dataset}/stabilise{part}.done"),
    log:
        p4ip.path("{run}/{dataset}/stabilise{part}.log"),
    priority: p4ip.priority("stabilise")
    group:
        p4ip.group("stabilise")
    conda:
        "../../environment.yml"
    threads: p4ip.threads("stabilise")
    resources:
        mem_mb=p4ip.mem_mb("stabilise"),
        runtime=p4ip.minutes("stabilise"),
    params:
        p4ip=p4ip.command,
    shell:
        "{params.p4ip} {output:q} {threads} > {log:q} 2>&1"
