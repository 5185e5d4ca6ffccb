"""All that reads or rewrites JAX programs, or sets XLA's options. `rewriting` has the switch."""
