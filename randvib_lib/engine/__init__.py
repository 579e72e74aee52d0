"""Monte Carlo: from expressions to compiled kernels, random streams and parallel blocks."""
