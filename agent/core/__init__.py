"""One craft as a state machine, and the bench that steps one by hand."""
