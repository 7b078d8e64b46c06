"""Prove that a scenario is safe between samples, or find a start from which it is not."""

from safehold.proof.certificate import Certificate
from safehold.proof.search import certify, slowest_rate, verdict

__all__ = ["Certificate", "certify", "slowest_rate", "verdict"]
