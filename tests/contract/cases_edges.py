CASES = []
EXEMPT = dict.fromkeys(
    ["read_returns", "read_weights", "example_returns"], "reads files into labelled tables"
)
EXEMPT["labelled"] = "takes and gives tables with labels"
