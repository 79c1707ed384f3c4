"""The engines: arrays in, arrays out. Private; the public names are in `pyomo_auction`."""
