"""``hm.save`` and ``hm.load``: results in files that every later release opens."""
