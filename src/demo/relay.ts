import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Server, type Socket } from "node:net";

export const LOOPBACK = "127.0.0.1";

/** Carries one daemon's connections to the arbitrator, so that they can end with no goodbye. */
export class Relay {
  private readonly sockets = new Set<Socket>();
  private readonly server: Server;

  private constructor(targetPort: number) {
    this.server = createServer({ noDelay: true }, (near) => {
      const far = connect({ host: LOOPBACK, port: targetPort, noDelay: true });
      this.forward(near, far);
      this.forward(far, near);
    });
  }

  static async open(targetPort: number): Promise<Relay> {
    const relay = new Relay(targetPort);
    await once(relay.server.listen(0, LOOPBACK), "listening");
    return relay;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  /** Drops every connection, and takes no new one. */
  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private forward(from: Socket, to: Socket): void {
    this.sockets.add(from);
    from.on("close", () => this.sockets.delete(from));
    from.on("error", () => to.destroy());
    from.pipe(to);
  }
}
