rule assemble:
    """Upsample and join the tiles.

    Reads: the tiles; OUT/raw
    Writes: OUT/restored/<dataset>.ome.zarr
    Config: export.units
    """
    input:
        p4ip.needs("assemble"),
    output:
        p4ip.path("{run}/{dataset}/assemble{part}.done"),
    log:
        p4ip.path("{run}/{dataset}/assemble{part}.log"),
    priority: p4ip.priority("assemble")
    group:
        p4ip.group("assemble")
    conda:
        "../../environment.yml"
    threads: p4ip.threads("assemble")
    resources:
        mem_mb=p4ip.mem_mb("assemble"),
        runtime=p4ip.minutes("assemble"),
    params:
        p4ip=p4ip.command,
    shell:
        "{params.p4ip} {output:q} {threads} > {log:q} 2>&1"
