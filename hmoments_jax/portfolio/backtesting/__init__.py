"""Rolling out-of-sample tests of portfolio rules, and their performance."""
