"""OME-Zarr images and plain zarr arrays. Start at `reader` and `writer`."""
