"""Arrays as users have them: axes, intensities, regions, tiles and dask."""
