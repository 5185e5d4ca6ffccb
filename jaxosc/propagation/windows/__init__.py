"""The flight of a thrust profile over time, with a window of many intervals solved at once.

`arcs` cuts the profile where the thrust is not smooth, `layout` places a window's intervals on
those arcs, `sweep` solves them together, and `stepper` tests them and goes from window to window.
`flight` is the way in.
"""
