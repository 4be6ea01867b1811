"""Running a series of matrices through several ways of routing, and scoring each."""
