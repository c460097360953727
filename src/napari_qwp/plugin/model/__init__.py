"""The repair of an image, with no Qt. Start at `repair`.

`choices` says what is worked on, and `strokes` what is yet to be filled. Whatever takes
long is returned as `work`, for `workers` to run.
"""
