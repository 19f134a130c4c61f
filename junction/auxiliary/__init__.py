"""The leads' memory as auxiliary variables: the joint system, its stationary state, its motion."""
