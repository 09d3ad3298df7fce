"""Reading, named groups, boundary geometry and bisection."""
