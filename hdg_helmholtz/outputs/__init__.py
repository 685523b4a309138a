"""What a user asks of a solution: probes, power, transmission loss and far field, with adjoint loads."""
