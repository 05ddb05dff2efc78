// Observables to start from, each only where a stream's size and ensemble let it alarm soon.

/** Past these, a joint Pauli's variance of 2^n or a local fidelity's of about 3^n is too slow. */
const JOINT_PAULI_QUBITS = 6;
const LOCAL_FIDELITY_QUBITS = 4;

const upTo = (count) => Array.from({ length: count }, (_, qubit) => qubit);

export function examplesFor({ qubits, ensemble }) {
  const joint = ensemble === "joint";
  const fidelities = [ghzFidelity(qubits), zeroFidelity(qubits)];
  const paulis = [parity(Math.min(qubits, 3)), eachQubit(Math.min(qubits, 4)), population()];
  if (qubits > 1) paulis.splice(1, 0, isingEnergy(Math.min(qubits, 8)));
  if (joint) return qubits <= JOINT_PAULI_QUBITS ? [...fidelities, ...paulis] : fidelities;
  return qubits <= LOCAL_FIDELITY_QUBITS ? [...paulis, ...fidelities] : paulis;
}

const neighbours = (qubits) => upTo(qubits - 1).map((qubit) => `Z${qubit} Z${qubit + 1}`);

const parity = (qubits) => ({
  name: "parity",
  title: "X parity",
  note: "It is 1 when these qubits form a GHZ state, and falls to 0 as they dephase.",
  observables: [{ name: "parity", pauli: upTo(qubits).map((q) => `X${q}`).join(" "), min: 0.6 }],
});

const isingEnergy = (qubits) => ({
  name: "energy",
  title: "Ising energy",
  note: `It is −${qubits - 1} when all these spins agree, and rises by 2 for each broken bond.`,
  observables: [
    { name: "energy", terms: neighbours(qubits).map((zz) => [zz, -1]), max: (-3 * (qubits - 1)) / 4 },
  ],
});

const eachQubit = (qubits) => ({
  name: "balance",
  title: "Z on each qubit",
  note: "Each is 0 for an even superposition. An alarm names the qubit that left its range.",
  observables: upTo(qubits).map((q) => ({ name: `Z${q}`, pauli: `Z${q}`, min: -0.2, max: 0.2 })),
});

const population = () => ({
  name: "population",
  title: "Excited population",
  note: "The probability that qubit 0 reads 1, written as a matrix.",
  observables: [{ name: "excited", matrix: [[0, 0], [0, 1]], qubits: [0], min: 0.4, max: 0.6 }],
});

const fidelity = (name, title, stabilizers) => ({
  name,
  title,
  note: "The overlap of the whole register with the state that these stabilizers fix.",
  observables: [{ name: "fidelity", stabilizers, min: 0.8 }],
});

const ghzFidelity = (qubits) =>
  fidelity("ghz-fidelity", "GHZ fidelity", ["X".repeat(qubits), ...neighbours(qubits)]);

const zeroFidelity = (qubits) =>
  fidelity("zero-fidelity", "Fidelity with |0…0⟩", upTo(qubits).map((qubit) => `Z${qubit}`));
