"""What the photons prove: put it back into a result, and test what is left.

light       the entry points
chance      how unlikely a sum of photons is
slabs, fit  a block seen over a few frames or planes at a time
scan        every place and scale, quickly
bumps       where the counts rise or dip like a spot
peaks       the evidence for those; `sparks` has it for spots that come and go
spots       refits both, as far as `shares` says
events      flashes and dips of any shape
blurred     the same through a PSF
"""
