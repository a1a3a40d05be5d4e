"""Reading and writing files. Only `build_case` needs JAX, so bad input is refused quickly."""
