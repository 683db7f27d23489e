"""Front ends that are given by formula, with no pixels behind them."""
