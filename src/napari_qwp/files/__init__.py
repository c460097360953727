"""Image files: their pixels, their metadata, and writing them safely."""
