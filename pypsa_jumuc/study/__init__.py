"""What one call plans for: the network, the options, the forecasts and the state before."""
