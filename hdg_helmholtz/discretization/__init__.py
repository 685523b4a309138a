"""The UFL forms, their cell tensors, condensation, the trace solve and recovery."""
