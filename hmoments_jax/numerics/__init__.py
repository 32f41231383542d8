"""Special functions, roots, sums and chunks. Nothing here knows about finance."""
