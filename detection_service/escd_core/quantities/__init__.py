"""What probes measure of a chip's qubits and couplers, and how. It needs no compiled code."""
