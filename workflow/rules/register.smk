rule register:
    """Find how far each frame of a movie has moved. `restore.register: off` leaves this out.

    Reads: OUT/raw; the detectors
    Writes: the shifts, in the ledger and as OUT/motion/<dataset>.tsv
    Config: none
    """
    input:
        p4ip.needs("register"),
    output:
        p4ip.path("{run}/{dataset}/register{part}.done"),
    log:
        p4ip.path("{run}/{dataset}/register{part}.log"),
    priority: p4ip.priority("register")
    group:
        p4ip.group("register")
    conda:
        "../../environment.yml"
    threads: p4ip.threads("register")
    resources:
        mem_mb=p4ip.mem_mb("register"),
        runtime=p4ip.minutes("register"),
    params:
        p4ip=p4ip.command,
    shell:
        "{params.p4ip} {output:q} {threads} > {log:q} 2>&1"
