"""napari's layers: their `arrays`, `geometry` and `origins`, and adding new ones."""
