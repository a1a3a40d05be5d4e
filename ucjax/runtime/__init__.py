"""Running the solver from the host: padding, compiling, the cache, devices and memory."""
