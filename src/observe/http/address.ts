/** The value of `--http`. Loaded by every start, so it imports nothing heavy. */
import { isIPv6 } from "node:net";
import type { ValueKind } from "../../pure/setting-table.js";

export interface HttpAddress {
  readonly host: string;
  /** 0 for any free port. */
  readonly port: number;
  /** Nobody asked for this very port, so any other will do when it is taken. */
  readonly movable?: boolean;
  /** Cancels the lookup of `host`. */
  readonly signal?: AbortSignal | undefined;
}

const PORT_MAX = 65_535;

export const HTTP_ADDRESS: ValueKind<HttpAddress> = {
  expected: "ADDRESS:PORT, such as 127.0.0.1:9403, [::1]:9403, or 0.0.0.0:9403 for every address",
  parse: (text) => {
    const [, ipv6, name, digits] = /^(?:\[(.+)\]|([\w.-]+)):(\d+)$/.exec(text) ?? [];
    const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name;
    const port = Number(digits);
    return host !== undefined && port <= PORT_MAX ? { host, port } : undefined;
  },
};

export function formatAddress({ host, port }: HttpAddress): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
