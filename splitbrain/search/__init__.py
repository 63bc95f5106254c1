"""Many runs of one test."""
