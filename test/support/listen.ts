import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";

/** A TCP server on loopback that ends with the test, its connections too. */
export async function listen(serve?: (socket: Socket) => void) {
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    sockets.push(socket.on("error", () => {}));
    serve?.(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { server, sockets, port: (server.address() as AddressInfo).port };
}

const PIECE_BYTES = 100;

async function passOnInPieces(from: Socket, to: Socket) {
  for await (const chunk of from) {
    for (let start = 0; start < chunk.length; start += PIECE_BYTES) {
      to.write(chunk.subarray(start, start + PIECE_BYTES));
      await sleep(3);
    }
  }
  to.end();
}

/** A port that leads to `port` in small pieces, as a network does and loopback does not. */
export async function piecemeal(port: number) {
  const relay = await listen((near) => {
    const far = connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => {});
    near.setNoDelay().on("close", () => far.end());
    passOnInPieces(near, far).catch(() => far.destroy());
    passOnInPieces(far, near).catch(() => near.destroy());
  });
  return relay.port;
}
