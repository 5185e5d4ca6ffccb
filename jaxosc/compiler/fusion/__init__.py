"""Rewrites a finished program for XLA's CPU back end, with few kernels in place of many.

XLA gives each result of elementwise arithmetic a kernel of its own, which computes again what it
shares with the others, and is launched and compiled apart. Here such results share one kernel. The
output is plain `jax.lax`, and computes the same.

`building` reads the program into a `graph`, `schedule` groups the arithmetic, and `writing` traces
it all again, each group as one `reduction`.
"""
