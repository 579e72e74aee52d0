"""The parts of `polynomial_expansion`: non-polynomial laws, their fits, and the closures built on them."""
