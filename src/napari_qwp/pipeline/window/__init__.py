"""What a window goes through.

Start at `steps`, which has `solving` run the packets on a region, or at `prediction`,
which fills a square's small holes. `grain`, `roughness` and `counts` add noise.
"""
