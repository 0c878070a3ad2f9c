import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import type { Operation } from "../../../src/qnetd/core/group/transaction.js";
import { type EtcdCluster, startEtcd } from "../../support/etcd.js";
import { freePort } from "../../support/free-port.js";
import { listen } from "../../support/listen.js";
import {
  connect,
  describeWithEtcd,
  doing,
  etcdForTest,
  failureOf,
  frontOf,
  get,
  put,
  refusalOf,
  serveHttp,
  WAIT_MS,
} from "./support.js";

const TXN = "/v3/kv/txn";

describeWithEtcd("a client of one etcd", () => {
  let cluster: EtcdCluster;
  let url: string;
  beforeAll(async () => {
    cluster = await startEtcd();
    url = cluster.urls[0]!;
  });
  afterAll(() => cluster.stop());

  function passMinutes(): (minutes: number) => void {
    const now = performance.now.bind(performance);
    const clock = vi.spyOn(performance, "now");
    onTestFinished(() => clock.mockRestore());
    return (minutes) => clock.mockImplementation(() => now() + minutes * 60_000);
  }

  test("tells a missing key from an empty one, and reads what it has just put", async () => {
    const { etcd } = await connect(cluster.settings);
    const swap = async (from: string | undefined, to: Operation) => {
      const conditions = [{ key: "k", value: from }];
      const steps = { conditions, onSuccess: [to, get("k")], onFailure: [get("k")] };
      const { succeeded, entries } = await etcd.transact(steps, WAIT_MS);
      return [succeeded, entries.get("k")];
    };
    expect(await swap("", put("k"))).toEqual([false, undefined]);
    expect(await swap(undefined, put("k", ""))).toEqual([true, ""]);
    expect(await swap(undefined, put("k"))).toEqual([false, ""]);
    expect(await swap("", put("k", "ü\n"))).toEqual([true, "ü\n"]);
    expect(await cluster.etcdctl("get", "/castvote/k")).toBe("/castvote/k\nü\n\n");
    expect(await swap("ü\n", { kind: "delete", key: "k" })).toEqual([true, undefined]);
    expect(await swap(undefined, put("k"))).toEqual([true, "1"]);
  });

  test("lists in pages", async () => {
    const { run } = await connect(cluster.settings);
    await run(...["l", "l/a", "l/b", "l/é", "l0"].map((key) => put(key)));
    await run(put("l/c"), put("l/d"));
    const list = async (options: object) => [
      ...(await run({ kind: "list", prefix: "l/", limit: 9, ...options })).entries.keys(),
    ];
    expect(await list({})).toEqual(["l/a", "l/b", "l/c", "l/d", "l/é"]);
    expect(await list({ after: "l/a", limit: 2 })).toEqual(["l/b", "l/c"]);
    expect(await list({ after: "a", limit: 1 })).toEqual(["l/a"]);
    expect(await list({ after: "l/é" })).toEqual([]);
  });

  test("names etcd's limits on a transaction", async () => {
    const { run } = await connect(cluster.settings);
    const puts = (length: number) => Array.from({ length }, (_, index) => put(`many/${index}`));
    expect((await run(...puts(128))).succeeded).toBe(true);
    for (const tooMuch of [
      puts(129),
      [put("big", "x".repeat(1.6e6))],
      [put("big", "x".repeat(3e6))],
    ])
      expect(await failureOf(run(...tooMuch))).toMatch(/^refused: .* too large/);
    expect(await failureOf(run(put("twice"), put("twice")))).toMatch(/^refused: .*duplicate key/);
  });

  test("reaches it by name, past a dead URL, and whatever the proxy variables say", async () => {
    const dead = `http://127.0.0.1:${await freePort()}`;
    for (const name of ["http_proxy", "HTTP_PROXY"]) vi.stubEnv(name, dead);
    onTestFinished(() => void vi.unstubAllEnvs());
    const { run, etcd, states } = await connect({
      urls: [dead, url.replace("127.0.0.1", "localhost")],
    });
    expect(states()).toEqual(["untried", "untried"]);
    expect((await run(put("named"))).succeeded).toBe(true);
    expect(etcd.health).toMatchObject({
      size: 1,
      endpoints: [
        { state: "down", fault: expect.stringContaining(`Nothing listens at ${dead}.`) },
        { state: "leader", fault: null, version: expect.stringMatching(/^3\./) },
      ],
    });
  });

  test("never repeats a transaction whose answer was lost, and sends the next elsewhere", async () => {
    const fronts = [await frontOf(url), await frontOf(url)];
    const { run } = await connect({ urls: fronts.map((front) => front.url) });
    const counts = () => fronts.map(({ paths }) => paths.filter((path) => path === TXN).length);
    const { revision } = await run(put("once"));
    fronts[0]!.hangsUpAfter = /txn/;
    expect(await failureOf(run(put("once")))).toMatch(/^unreachable: .* closed the connection/);
    expect(counts()).toEqual([2, 0]);
    expect((await run(get("once"))).revision).toBe(revision + 1);
    expect(counts()).toEqual([2, 1]);
  });

  test("a transaction whose connection is refused goes on to the next URL", async () => {
    const front = await frontOf(url);
    const { run } = await connect({ urls: [front.url, url] });
    const { revision } = await run(put("moved"));
    expect(front.paths).toContain(TXN);
    front.server.close().closeAllConnections();
    await sleep(50);
    expect((await run(put("moved"))).revision).toBe(revision + 1);
  });

  test("works for a user who may not ask for the status or the members", async () => {
    const front = await frontOf(url);
    front.denied = /status|member/;
    const { run, etcd } = await connect({ urls: [front.url] });
    expect((await run(put("humble"))).succeeded).toBe(true);
    expect(etcd.health).toMatchObject({
      size: null,
      endpoints: [{ state: "follower", fault: null }],
    });
  });

  test("compacts what it saw ten minutes ago, unless told not to, and says if it can't", async () => {
    const front = await frontOf(url);
    const { run, etcd } = await connect({ urls: [front.url] });
    const shy = await connect({ urls: [front.url], compacts: false });
    const compactions = () => front.paths.filter((path) => path.endsWith("compaction")).length;
    const readAt = (revision: number) =>
      cluster.etcdctl("get", "k", `--rev=${revision}`).catch(String);
    await shy.run(put("old"));
    const { revision } = await run(put("old"));
    const setMinutes = passMinutes();
    setMinutes(9);
    await run(put("old"));
    setMinutes(11);
    await shy.run(put("old"));
    expect([await readAt(revision - 1), compactions()]).toEqual(["", 0]);
    await run(put("old"));
    await expect.poll(() => readAt(revision - 1), { timeout: WAIT_MS }).toMatch(/compacted/);
    expect(await readAt(revision)).toBe("");

    front.denied = /compaction/;
    setMinutes(20);
    const last = await run(put("old"));
    await expect
      .poll(() => etcd.health.compactionFault, { timeout: WAIT_MS })
      .toMatch(/only root .* etcd_compaction=off/);
    front.denied = /^$/;
    await cluster.etcdctl("compact", `${last.revision}`);
    setMinutes(31);
    await run(put("old"));
    await expect.poll(() => etcd.health.compactionFault, { timeout: WAIT_MS }).toBeNull();
  });

  test("names a mistyped address", async () => {
    const { peerUrl } = cluster.members[0]!;
    expect(await refusalOf({ urls: [peerUrl] })).toMatch(
      /^refused: .* not answer as etcd .* port 2379/,
    );
    expect(await refusalOf({ urls: [url.replace("http", "https")] })).toMatch(
      /^refused: .* does not speak TLS/,
    );
    const { port } = await listen((socket) => socket.end("SSH-2.0-OpenSSH\r\n"));
    expect(await refusalOf({ urls: [`http://127.0.0.1:${port}`] })).toMatch(
      /^refused: .* not speak HTTP/,
    );
    const redirect = await serveHttp((request, response) =>
      response.writeHead(307, { Location: url + request.url }).end(),
    );
    expect(await refusalOf({ urls: [redirect] })).toMatch(/^refused: .*HTTP status 307/);
  });

  test("keeps two etcds apart, and follows one only when most URLs lead to it", async () => {
    const other = await etcdForTest();
    const urls = [url, other.urls[0]!];
    expect(await refusalOf({ urls })).toMatch(/^refused: .* different etcd clusters/);

    const front = await frontOf(url);
    const first = await connect({ urls: [front.url] });
    await first.run(put("mine"));
    const pinned = await connect({ urls: [...urls].reverse() }, first.pins[0]);
    expect(await pinned.surveyed()).toEqual(["foreign", "leader"]);
    await pinned.run(put("mine"));
    const dead = `http://127.0.0.1:${await freePort()}`;
    const outvoted = await connect({ urls: [urls[1]!, dead] }, first.pins[0]);
    expect(await failureOf(outvoted.run(put("mine")))).toMatch(/^refused: .* this group's is/);
    expect([await other.etcdctl("get", "--prefix", "/"), pinned.pins, outvoted.pins]).toEqual([
      "",
      [],
      [],
    ]);

    await first.etcd.survey();
    front.target = urls[1]!;
    expect(await failureOf(first.run(get("mine")))).toMatch(/came from another etcd cluster/);
    expect((await first.run(get("mine"))).entries.size).toBe(0);
    expect(new Set(first.pins).size).toBe(2);
    expect(first.events).toMatchObject([
      { type: "group", message: expect.stringContaining(first.pins[1]!) },
    ]);
  });

  test("refuses two default installs, whose ids are the same", async () => {
    const peer = "http://localhost:2380";
    const flags = [
      `--initial-advertise-peer-urls=${peer}`,
      `--initial-cluster=m0=${peer}`,
      "--initial-cluster-token=etcd-cluster",
      "--advertise-client-urls=http://localhost:2379",
    ];
    const pair = await Promise.all([etcdForTest({ flags }), etcdForTest({ flags })]);
    const { run, pins, states } = await connect({ urls: pair.flatMap(({ urls }) => urls) });
    expect(await failureOf(run(put("split")))).toMatch(/^refused: .* same cluster id/);
    expect([pins, states()]).toEqual([[], ["foreign", "foreign"]]);
  });

  test("says when it is out of space", async () => {
    const small = await etcdForTest({ flags: ["--quota-backend-bytes=100000"] });
    const { run, etcd } = await connect(small.settings);
    expect(await failureOf(run(put("big", "x".repeat(2e5))))).toMatch(/^refused: .* out of space/);
    await etcd.survey();
    expect(etcd.health.endpoints[0]?.fault).toMatch(/out of space.* alarm disarm/);
  });
});

const HEADER = { cluster_id: "1", member_id: "1", revision: "1" };
const SOUND = { header: HEADER, version: "3.4.0", leader: "1", members: [] };

test.each([
  ["a page", "<html>", /not answer as etcd/],
  ["null", "null", /not answer as etcd/],
  ["a read left out", JSON.stringify({ header: HEADER, succeeded: true }), /not answer as etcd/],
  [
    "an id that is no number",
    JSON.stringify({ header: { ...HEADER, cluster_id: "x" } }),
    /not answer as etcd/,
  ],
  [
    "an error with control characters",
    JSON.stringify({ code: 2, message: "a\n\x1b`b" }),
    /"a {3}b"/,
  ],
  ["too much", "x".repeat(17 * 2 ** 20), /over 16 MiB/],
])("a reply that is %s is a failure with a cause", async (_what, reply, cause) => {
  const url = await serveHttp((request, response) =>
    response.end(request.url === TXN ? reply : JSON.stringify(SOUND)),
  );
  expect(await failureOf((await connect({ urls: [url] })).run(get("k")))).toMatch(cause);
});

test("hanging transactions are bounded, and closing ends them", async () => {
  let hanging = 0;
  const url = await serveHttp((request, response) =>
    request.url === TXN ? hanging++ : response.end(JSON.stringify(SOUND)),
  );
  const { etcd } = await connect({ urls: [url] });
  await etcd.survey();
  // If the first were to hang before the last is sent, a probe would take one of the places.
  const clock = vi.spyOn(performance, "now").mockReturnValue(performance.now());
  const all = Array.from({ length: 80 }, () => failureOf(etcd.transact(doing(get("k")), 600_000)));
  clock.mockRestore();
  expect(await all.at(-1)).toMatch(/^unreachable: .* 64 requests/);
  await expect.poll(() => hanging, { timeout: WAIT_MS }).toBe(64);
  etcd.close();
  expect(await Promise.all(all)).toContainEqual(expect.stringMatching(/stopping/));
});
