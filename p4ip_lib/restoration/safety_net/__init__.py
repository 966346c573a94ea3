"""Noise that the detector's model leaves out is filtered away before restoring.

A restoration would keep such noise as detail, and held-out photons would reward it for that.
`finding` tells from a sample whether there is any, and `filtering` takes it out of each block.
`fallback` checks the result against a plain blur. None has a model of any fault.
"""
