"""What both packages stand on, and no part of any discretization: checks, arrays and limits."""
