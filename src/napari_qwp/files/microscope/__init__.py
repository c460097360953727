"""What microscopes write, read through a library each: `zeiss`, `nikon` and `leica`.

They share `source`, which reads lazily, and `scan`, which gives any axes a plane.
"""
