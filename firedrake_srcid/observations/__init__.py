"""The observation operators, which compare the state with the readings, and the model of the readings' noise."""
