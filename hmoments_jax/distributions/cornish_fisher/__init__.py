"""The corrected Cornish-Fisher law."""
