"""The search for a model's backup laws. It only guesses: the filter checks every plan.

`ground` samples the safe states, and `trims` finds steady motions among them. `recipes` makes a law
about a trim from a few numbers. `team` varies those, and keeps the laws that between them save the
most samples, as judged by the filter's own tubes. `tree` says which is first in charge where.
"""
