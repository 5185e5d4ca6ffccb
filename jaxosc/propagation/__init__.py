"""`propagate` and what is built on it.

A call goes from `propagate` (checks) through `batch` (compilation, devices) to `integrate` (one
orbit), whose loop repeats `step.advance`.
"""
