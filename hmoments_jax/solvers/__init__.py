"""The solvers and their derivatives. Nothing here knows about finance."""
