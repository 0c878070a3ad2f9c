import type { Socket } from "node:net";

/** Debian gives a host's own name 127.0.1.1, which is then reached from 127.0.0.1. */
const LOOPBACK = /^(::ffff:)?127\./;

/** Where a connection comes from. */
export interface Origin {
  readonly host: string;
  readonly port: number;
  /** From the host that accepted it. */
  readonly isLocal: boolean;
}

export function originOf(socket: Socket): Origin {
  const host = socket.remoteAddress ?? "an unknown address";
  const isLocal = host === socket.localAddress || LOOPBACK.test(host);
  return { host, port: socket.remotePort ?? 0, isLocal };
}
