"""The closed-form mean-variance-skewness frontier of a normal mixture."""
