// A record of probes has each of the chip's qubits once for each circuit. The page shows it once.

export const chipQubits = (stream) => stream.probes?.qubits.length ?? stream.qubits;

/** The stream as if it had one circuit. */
export function asChip(stream) {
  if (!stream?.probes) return stream;
  const count = chipQubits(stream);
  const couplings = stream.couplings.filter(([, b]) => b < count);
  return { ...stream, qubits: count, physical_qubits: stream.probes.qubits, couplings, circuits: [] };
}

/** The chip's qubits that these columns of a record belong to. */
export const folded = (columns, stream) =>
  stream?.probes ? [...new Set(columns.map((column) => column % chipQubits(stream)))] : columns;

/** A sentence on the parts that were left out as failed, if there are any. */
export function notTested({ probes }) {
  const qubits = probes?.failed_qubits.map((qubit) => `qubit ${qubit}`) ?? [];
  const parts = [...qubits, ...(probes?.failed_couplings.map((pair) => pair.join("–")) ?? [])];
  return parts.length > 0 && ` Marked as failed, and not tested: ${parts.join(", ")}.`;
}
