/** Joining sets a node's store aside, whatever state it is in, and makes a new one. */
export const JOIN_AGAIN =
  "run `castvote invite NAME --existing` on the arbitrator, with the cluster_name for NAME, " +
  "and here the `castvote join` that it prints";
