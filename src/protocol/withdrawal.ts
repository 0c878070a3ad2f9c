/**
 * Corosync confirms a withdrawn vote at once, but counts again only when its own message about it
 * has gone round the ring. A departing node's vote is passed on this much later, to let that happen.
 */
export const RECOUNT_MS = 200;
