"""Join the controller, the plant and the record into one run."""
