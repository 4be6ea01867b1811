"""The control loop without I/O: it is told what happened and when, and says what to do."""
