CASES = []
EXEMPT = dict.fromkeys(
    ["read_returns", "read_weights", "example_returns"], "reads files into labelled tables"
)
EXEMPT |= dict.fromkeys(["save", "load"], "writes or reads a file")
EXEMPT["labelled"] = "takes and gives tables with labels"
