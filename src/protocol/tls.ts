/**
 * The key exchange groups of both daemons, in stock's order. Node 24 would otherwise start with
 * ML-KEM, which costs 10 kB per connection to keep secret what is not: votes only need to be genuine.
 */
export const KEY_EXCHANGE_GROUPS = "X25519:P-256:P-384:P-521";

/** The most that TLS 1.3 allows. */
export const TICKET_LIFE_MS = 7 * 86_400_000;
