"""The qWP transform: spline filters, analysis and synthesis."""
