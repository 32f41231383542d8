"""``python -m hmoments_jax`` is the ``hmoments`` command."""

from hmoments_jax.cli.app import main

if __name__ == "__main__":
    main()
