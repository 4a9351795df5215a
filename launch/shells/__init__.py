"""The ways to fly a scenario: inline, in local processes, or as a lone groundsim."""
