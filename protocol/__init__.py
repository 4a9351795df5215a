"""What an agent and the groundsim agree on: mathematics, briefings, frames and sockets."""
