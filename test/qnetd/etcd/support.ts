import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import type { QnetdEvent } from "../../../src/qnetd/core/events.js";
import type { Operation, Transaction } from "../../../src/qnetd/core/group/transaction.js";
import { Etcd } from "../../../src/qnetd/etcd/client.js";
import { EtcdError } from "../../../src/qnetd/etcd/error.js";
import type { EtcdSettings } from "../../../src/qnetd/settings.js";
import { type EtcdOptions, startEtcd } from "../../support/etcd.js";
import { describeWith } from "../../support/needs.js";

export const WAIT_MS = 8000;
export const describeWithEtcd = describeWith({ packages: ["etcd-server", "etcd-client"] });

export const put = (key: string, value = "1"): Operation => ({ kind: "put", key, value });
export const get = (key: string): Operation => ({ kind: "get", key });
export const doing = (...onSuccess: Operation[]): Transaction => ({
  conditions: [],
  onSuccess,
  onFailure: [],
});

export async function etcdForTest(options?: EtcdOptions) {
  const cluster = await startEtcd(options);
  onTestFinished(() => cluster.stop());
  return cluster;
}

export async function connect(settings: Partial<EtcdSettings>, clusterId?: string) {
  const [pins, events]: [string[], QnetdEvent[]] = [[], []];
  const etcd = await Etcd.open(
    { urls: [], prefix: "/castvote/", ...settings },
    { clusterId, onClusterId: (id) => pins.push(id), publish: (event) => events.push(event) },
  );
  onTestFinished(() => etcd.close());
  const run = (...operations: Operation[]) => etcd.transact(doing(...operations), WAIT_MS);
  const states = () => etcd.health.endpoints.map(({ state }) => state);
  const surveyed = () => etcd.survey().then(states);
  return { etcd, pins, events, run, states, surveyed };
}

/** The kind and the message of the failure. */
export async function failureOf(work: Promise<unknown>): Promise<string> {
  const error = await work.catch((thrown: unknown) => thrown);
  expect(error).toBeInstanceOf(EtcdError);
  return `${(error as EtcdError).kind}: ${(error as EtcdError).message}`;
}

export async function refusalOf(settings: Partial<EtcdSettings>): Promise<string> {
  return failureOf((await connect(settings)).run(put("refused")));
}

type Serve = (request: IncomingMessage, response: ServerResponse) => unknown;

export async function serveHttp(serve: Serve, server = createServer()) {
  server.on("request", serve);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Stands before a real etcd, and counts or spoils what passes. */
export async function frontOf(target: string) {
  const server = createServer();
  const front = {
    url: "",
    server,
    target,
    paths: [] as string[],
    denied: /^$/,
    hangsUpAfter: /^$/,
  };
  front.url = await serveHttp(async (request, response) => {
    const path = request.url ?? "";
    front.paths.push(path);
    const denial = { code: 7, message: "etcdserver: permission denied" };
    if (front.denied.test(path)) return response.writeHead(403).end(JSON.stringify(denial));
    const headers = Object.entries(request.headers).filter(([name]) =>
      /^(auth|grpc|accept$)/.test(name),
    ) as [string, string][];
    try {
      const reply = await fetch(front.target + path, {
        method: "POST",
        headers,
        body: await text(request),
      });
      const body = await reply.text();
      return front.hangsUpAfter.test(path)
        ? response.destroy()
        : response.writeHead(reply.status).end(body);
    } catch {
      return response.destroy();
    }
  }, server);
  return front;
}
