"""Prove that a scenario is safe between samples, or find a start from which it is not.

No verdict from here is final: `safehold.certifying` has the emulator check it.
"""

from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.proof.search import slowest_rate

__all__ = ["Certificate", "slowest_rate"]
