import hmoments_jax as hm

CASES = []
EXEMPT = dict.fromkeys(hm.plots.__all__, "draws a picture") | {"tear_sheet": "makes a page"}
