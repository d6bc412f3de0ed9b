"""Past forecasts and what came of them, and the uncertainty set that fits their errors."""
