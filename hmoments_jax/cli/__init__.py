"""The ``hmoments`` command: arguments in, calls out."""
