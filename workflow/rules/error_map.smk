rule error_map:
    """Join the standard errors of the tiles into one image.

    Reads: the restored tiles
    Writes: OUT/error/<dataset>.ome.zarr
    Config: export.error_map, export.units
    """
    input:
        p4ip.needs("error_map"),
    output:
        p4ip.path("{run}/{dataset}/error_map{part}.done"),
    log:
        p4ip.path("{run}/{dataset}/error_map{part}.log"),
    priority: p4ip.priority("error_map")
    group:
        p4ip.group("error_map")
    conda:
        "../../environment.yml"
    threads: p4ip.threads("error_map")
    resources:
        mem_mb=p4ip.mem_mb("error_map"),
        runtime=p4ip.minutes("error_map"),
    params:
        p4ip=p4ip.command,
    shell:
        "{params.p4ip} {output:q} {threads} > {log:q} 2>&1"
