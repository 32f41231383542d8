"""The law of coming returns, from a mean and a volatility that move."""
