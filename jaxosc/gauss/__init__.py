"""The Gauss equations, one file a system, and the basic operation behind them."""
