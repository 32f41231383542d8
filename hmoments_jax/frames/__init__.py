"""``hm.labelled`` and its results: the main path for tables with names and dates."""
