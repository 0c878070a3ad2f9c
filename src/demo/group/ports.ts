import { once } from "node:events";
import { createServer, type AddressInfo, type Server } from "node:net";
import { LOOPBACK } from "../relay.js";

export interface MemberPorts {
  readonly votes: number;
  readonly page: number;
  readonly etcdClients: number;
  readonly etcdPeers: number;
}

/** Ports that are free now, and all different. */
export async function choosePorts(memberCount: number): Promise<MemberPorts[]> {
  const holders: Server[] = [];
  const take = async (): Promise<number> => {
    const holder = createServer().listen(0, LOOPBACK);
    holders.push(holder);
    await once(holder, "listening");
    return (holder.address() as AddressInfo).port;
  };
  try {
    const chosen: MemberPorts[] = [];
    while (chosen.length < memberCount) {
      const [votes, page] = [await take(), await take()];
      chosen.push({ votes, page, etcdClients: await take(), etcdPeers: await take() });
    }
    return chosen;
  } finally {
    for (const holder of holders) holder.close();
  }
}
