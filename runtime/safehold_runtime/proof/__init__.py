"""Prove that a scenario is safe between samples, or find a start from which it is not."""

from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.proof.search import certify, slowest_rate, verdict

__all__ = ["Certificate", "certify", "slowest_rate", "verdict"]
