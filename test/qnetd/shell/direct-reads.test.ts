// What the arbitrator takes for granted inside Node. A new release of Node could change any of it.

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect as connectTcp, createServer } from "node:net";
import { connect, TLSSocket } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { createAuthority, generateKey } from "../../../src/pki/certificates.js";
import { privateKeyPem } from "../../../src/pki/contents.js";
import { encode } from "../../../src/protocol/codec.js";
import { FrameReader } from "../../../src/protocol/frames.js";
import { readDirectly } from "../../../src/qnetd/shell/direct-reads.js";

test("every byte arrives, in pieces that fit Node's small buffer, and a pause holds them back", async () => {
  const { certificate, key } = createAuthority(await generateKey());
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const tcp = connectTcp(server.address().port, "127.0.0.1");
  const client = connect({ socket: tcp, rejectUnauthorized: false }).on("error", () => undefined);
  const [raw] = await once(server, "connection");
  const [hello] = await once(raw, "data");
  const pem = { cert: certificate.toString(), key: privateKeyPem(key) };
  const socket = new TLSSocket(raw, { isServer: true, ...pem });
  onTestFinished(() => void [client.destroy(), socket.destroy(), server.close()]);
  const receive = vi.spyOn(socket._handle, "receive");
  const chunks = [];
  expect(readDirectly(raw, socket, hello, (chunk) => chunks.push(Buffer.from(chunk)))).toBe(true);
  await once(socket, "secure");

  socket.pause();
  const sent = randomBytes(40_000);
  await new Promise((resolve) => client.write(sent, resolve));
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(chunks).toEqual([]);
  socket.resume();
  await expect.poll(() => Buffer.concat(chunks).equals(sent), { timeout: 10_000 }).toBe(true);
  expect(Math.max(...receive.mock.calls.map(([piece]) => piece.length))).toBeLessThan(1024);
  tcp.end();
  await once(socket, "close");
});

test("frames outlive the buffer that they were read into", () => {
  const echoes = [1, 2, 3].map((seq) => ({ type: "leaseEcho", seq }));
  const bytes = Buffer.concat(echoes.map(encode));
  for (let size = 1; size <= bytes.length; size++) {
    const [reader, shared, frames] = [new FrameReader(100), Buffer.alloc(size), []];
    for (let at = 0; at < bytes.length; at += size) {
      reader.push(shared.subarray(0, bytes.copy(shared, 0, at)));
      frames.push(reader.next());
      reader.detach();
      shared.fill(0xff);
    }
    frames.push(reader.next(), reader.next());
    expect(frames.filter(Boolean)).toEqual(echoes);
  }
});
