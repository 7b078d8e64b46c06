"""Join the proof to the emulator, which must not contradict it."""
