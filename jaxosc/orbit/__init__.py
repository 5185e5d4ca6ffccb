"""The Orbit value, its element sets, Kepler's equation and the S, T, W frame."""
