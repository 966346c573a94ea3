rule bin:
    """Sum photons in blocks, where the settings give a factor.

    Reads: OUT/raw; the detectors
    Writes: binned counts, kept until the dataset is finished
    Config: binning
    """
    input:
        p4ip.needs("bin"),
    output:
        p4ip.path("{run}/{dataset}/bin{part}.done"),
    log:
        p4ip.path("{run}/{dataset}/bin{part}.log"),
    priority: p4ip.priority("bin")
    group:
        p4ip.group("bin")
    conda:
        "../../environment.yml"
    threads: p4ip.threads("bin")
    resources:
        mem_mb=p4ip.mem_mb("bin"),
        runtime=p4ip.minutes("bin"),
    params:
        p4ip=p4ip.command,
    shell:
        "{params.p4ip} {output:q} {threads} > {log:q} 2>&1"
