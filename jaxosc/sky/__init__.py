"""Bodies, epochs, time scales, frames and planet positions."""
