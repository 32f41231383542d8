"""Structured comoments: estimators in their own right, and targets for shrinkage."""
