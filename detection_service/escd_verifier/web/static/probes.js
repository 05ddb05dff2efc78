// A record of probes has each of the chip's qubits once for each circuit. The page shows it once.

export const chipQubits = (stream) => stream.probes?.qubits.length ?? stream.qubits;

/** The stream as if it had one circuit. Failed parts are added, and named in `untested`. */
export function asChip(stream) {
  if (!stream?.probes) return stream;
  const { qubits, couplings, failed_qubits: failed, failed_couplings: broken } = stream.probes;
  const numbers = [...qubits, ...failed];
  const places = new Map(numbers.map((number, place) => [number, place]));
  return {
    ...stream,
    qubits: numbers.length,
    physical_qubits: numbers,
    couplings: [...couplings, ...broken].map((pair) => pair.map((number) => places.get(number))),
    circuits: [],
    untested: new Set([...failed.map(String), ...broken.map((pair) => pair.join("-"))]),
  };
}

/** The chip's qubits that these columns of a record belong to. */
export const folded = (columns, stream) =>
  stream?.probes ? [...new Set(columns.map((column) => column % chipQubits(stream)))] : columns;

/** Whether the verifier can give the history of its parts' quantities. */
export const hasQuantities = (monitor, stream) =>
  Boolean(stream?.probes && monitor.preset);
