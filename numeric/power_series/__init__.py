"""The power-series algorithm of van den Hout and Blanc."""
