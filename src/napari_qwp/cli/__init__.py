"""The ``napari-qwp`` command."""
