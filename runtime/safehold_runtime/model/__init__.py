"""`Model`, its expressions and Lie derivatives, its form as data, and the built-in models."""
