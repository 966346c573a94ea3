rule tune:
    """Prepare each channel's PSF, and choose its recipe on held-out photons.

    Reads: a sample of OUT/raw; the detectors; a PSF file
    Writes: the recipes, in the ledger and as OUT/tuned/<dataset>.yaml
    Config: psf, binning, restore
    """
    input:
        p4ip.needs("tune"),
    output:
        p4ip.path("{run}/{dataset}/tune{part}.done"),
    log:
        p4ip.path("{run}/{dataset}/tune{part}.log"),
    priority: p4ip.priority("tune")
    group:
        p4ip.group("tune")
    conda:
        "../../environment.yml"
    threads: p4ip.threads("tune")
    resources:
        mem_mb=p4ip.mem_mb("tune"),
        runtime=p4ip.minutes("tune"),
    params:
        p4ip=p4ip.command,
    shell:
        "{params.p4ip} {output:q} {threads} > {log:q} 2>&1"
