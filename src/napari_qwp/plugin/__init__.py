"""Everything that happens inside napari."""
