"""Search for a run that is safe under the usual CBF-QP, and unsafe in mode `hold`.

models.py     arms under torque control, round barriers, and the published examples
runs.py       one seeded variation of a model's rate, start and limits, in both modes
"""
