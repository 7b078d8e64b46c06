"""What `safehold bench` measures, and how it shows it."""
