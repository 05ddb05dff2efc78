// A record of probes has each of the chip's qubits once for each circuit, and that of a code has
// detectors. The page shows the chip behind them.

/** Set if addresses, incidents and resets use the device's numbers, or those of a code's circuit. */
export const namedParts = (stream) => stream?.probes ?? stream?.code;

export const chipQubits = (stream) => namedParts(stream)?.qubits.length ?? stream.qubits;

/** The stream as if it had one circuit. Failed parts are added, and named in `untested`. */
export function asChip(stream) {
  if (!namedParts(stream)) return stream;
  const { qubits, gates, couplings = gates, failed_qubits: failed = [], failed_couplings: broken = [] } = namedParts(stream);
  const numbers = [...qubits, ...failed];
  const places = new Map(numbers.map((number, place) => [number, place]));
  return {
    ...stream,
    qubits: numbers.length,
    physical_qubits: numbers,
    couplings: [...couplings, ...broken].map((pair) => pair.map((number) => places.get(number))),
    circuits: [],
    detectors: false,
    places,
    untested: new Set([...failed.map(String), ...broken.map((pair) => pair.join("-"))]),
  };
}

/** The chip's qubits that an observable or a suspect belongs to. Of a code's, only stabilizers have any. */
export function folded({ qubits, place }, stream) {
  if (stream?.code) return place?.startsWith("stabilizer") ? qubits.map((number) => stream.places.get(number)) : [];
  return stream?.probes ? [...new Set(qubits.map((column) => column % chipQubits(stream)))] : qubits;
}

/** Whether the verifier can give the history of its parts' quantities. */
export const hasQuantities = (monitor, stream) =>
  Boolean(stream?.probes && monitor.preset);
