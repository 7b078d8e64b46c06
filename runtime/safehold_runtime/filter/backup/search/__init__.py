"""The search for a model's backup laws. It only guesses: the filter checks every plan.

`ground` samples the safe states, and `trims` finds steady motions among them. `course` linearises
about a trim, and `recipes` makes a law from that and a few numbers.
`search` varies those, `judge` finds which samples each law saves,
and `team` keeps the few that save the most. `tree` says which of them is first in charge where.
"""
