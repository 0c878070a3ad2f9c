import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import type { Frame } from "../../src/protocol/messages.js";
import { ALGORITHMS } from "../../src/protocol/values.js";
import { scratchPaths } from "../pki/support.js";
import { describeWith } from "../support/needs.js";
import {
  init,
  type LoopbackQnetd,
  makeStores,
  nodeList,
  preinit,
  type QnetdOptions,
  startQnetd,
  type WireClient,
} from "../support/wire-client.js";
import {
  admission,
  everyMessageAfter,
  malformedOptions,
  type Step,
  type Table,
  voting,
} from "./conformance-table.js";

const newPath = scratchPaths();

function inWords(frames: Frame[], client: WireClient): string {
  const words = frames.map(({ type, ...options }) => {
    const entries = Object.entries(options).filter(([name]) => name !== "echoed");
    const json = JSON.stringify(Object.fromEntries(entries.sort()), (_, value) =>
      typeof value === "bigint" ? `${value}` : value,
    );
    return `${type}${json.replaceAll('"', "")}`;
  });
  return [...words, ...(client.closed ? ["closed"] : [])].join(" ");
}

async function converse(qnetd: LoopbackQnetd, clusterName: string, steps: Step[]) {
  const clients: WireClient[] = [];
  const replies: string[] = [];
  let current = 0;
  for (const step of steps) {
    if (typeof step === "number") {
      current = step;
      continue;
    }
    const client = (clients[current] ??= await qnetd.connect());
    const frames = await client.exchange(step === "preinit" ? preinit(clusterName) : step);
    replies.push(inWords(frames, client));
  }
  for (const client of clients) client.destroy();
  return replies;
}

async function startBoth({ args = [], ...options }: QnetdOptions = {}) {
  const both = await Promise.all([
    startQnetd("stock", { ...options, args: [...args, "-S", "listen_backlog=128"] }),
    startQnetd("castvote", { ...options, args: [...args, "-S", "handover=immediate"] }),
  ]);
  for (const qnetd of both) onTestFinished(() => qnetd.stop());
  return both;
}

describeWith({ packages: ["corosync-qnetd", "libnss3-tools"] })("qnetd beside stock", () => {
  let conversations = 0;

  async function differences([stock, ours]: LoopbackQnetd[], table: Table) {
    const found: string[] = [];
    const waiting = Object.entries(table);
    const work = async () => {
      for (let entry = waiting.shift(); entry; entry = waiting.shift()) {
        const [name, steps] = entry;
        const cluster = `cluster${++conversations}`;
        const [theirs, mine] = await Promise.all(
          [stock, ours].map((qnetd) => converse(qnetd, cluster, steps)),
        );
        const at = theirs.findIndex((reply, index) => reply !== mine[index]);
        if (at >= 0) found.push(`${name}, step ${at}: stock ${theirs[at]} | ours ${mine[at]}`);
      }
    };
    // Stock's replies wait on Nagle's algorithm, so one conversation at a time is slow.
    await Promise.all(Array.from({ length: 32 }, work));
    for (const qnetd of [stock, ours]) expect(await qnetd.ask("status")).toMatch(/^OK\n/);
    return found;
  }

  describe("in plaintext", () => {
    test.each<[string, Table]>([
      ["every message on a new connection", everyMessageAfter([])],
      ["every message after preinit", everyMessageAfter(["preinit"])],
      ["every message after init", everyMessageAfter(["preinit", init()])],
      ["malformed options", malformedOptions()],
      ["admission", admission()],
    ])("%s", async (_, table) => {
      expect(await differences(await startBoth(), table)).toEqual([]);
    });

    // The listed differences are meant: no vote before both lists, and none put off once given.
    const waits = (name: string) => new RegExp(`^${name} first, .* ours .*vote:waitForReply}$`);
    test.each<[keyof typeof ALGORITHMS, RegExp[]]>([
      ["test", ["askForVote", "membership"].map(waits)],
      ["ffsplit", [/^initialConfig with the vote, .*askLater.* ours .*vote:noChange}$/]],
      ["2nodelms", ["askForVote", "membership"].map(waits)],
      ["lms", ["askForVote", "membership", "quorum"].map(waits)],
    ])("voting with %s", async (algorithm, meant) => {
      const found = await differences(await startBoth(), voting(ALGORITHMS[algorithm]));
      expect(found.sort()).toEqual(meant.map((pattern) => expect.stringMatching(pattern)));
    });

    test.each(["ffsplit", "lms"] as const)(
      "under %s, the winning half keeps the vote when one of its nodes disconnects",
      async (name) => {
        for (const qnetd of await startBoth()) {
          const clients = new Map<number, WireClient>();
          const votes = {};
          const tell = async (nodeId, ...messages) => {
            for (const { type, vote, seq } of await clients.get(nodeId).exchange(...messages)) {
              if (vote === "ack" || vote === "nack") votes[nodeId] = vote;
              if (type === "voteInfo") await tell(nodeId, { type: "voteInfoReply", seq });
            }
          };
          const listen = async () => {
            for (const nodeId of clients.keys()) await tell(nodeId);
            return votes;
          };
          for (const nodeId of [1, 2, 3, 4]) {
            const members = nodeId < 3 ? [1, 2] : [3, 4];
            const ringId = { nodeId: members[0], seq: 8n };
            clients.set(nodeId, await qnetd.connect());
            await tell(
              nodeId,
              preinit("four"),
              init({ algorithm: ALGORITHMS[name], nodeId, ringId }),
              nodeList("initialConfig", [1, 2, 3, 4]),
              nodeList("membership", members, { ringId }),
            );
            await listen();
          }
          const split = { 1: "ack", 2: "ack", 3: "nack", 4: "nack" };
          await expect.poll(listen, { timeout: 10_000 }).toEqual(split);

          clients.get(1).destroy();
          clients.delete(1);
          await expect.poll(() => qnetd.ask("list"), { timeout: 10_000 }).not.toContain("ID 1:");
          expect(await listen()).toEqual(split);
        }
      },
    );
  });

  describe("with TLS", () => {
    let stores, foreign;
    beforeAll(async () => {
      stores = await makeStores(newPath(), "alpha", "nss");
      foreign = await makeStores(newPath(), "alpha", "pem");
    });

    async function outcomes(qnetd: LoopbackQnetd) {
      const { ca } = stores.credentials;
      const attempts = {
        plaintext: ["plain", undefined],
        certified: ["alpha", stores.credentials],
        "TLS 1.2": ["alpha", { ...stores.credentials, maxVersion: "TLSv1.2" }],
        "another name": ["beta", stores.credentials],
        "another CA": ["alpha", { ...foreign.credentials, ca }],
        "no certificate": ["alpha", { ca }],
      };
      const seen: Record<string, string> = {};
      for (const [index, [name, [cluster, tls]]] of Object.entries(attempts).entries()) {
        const client = await qnetd.connect();
        const frames = await client.exchange(preinit(cluster));
        if (tls) await client.startTls(tls);
        frames.push(...(await client.exchange(init({ nodeId: index + 1 }))));
        seen[name] = inWords(frames, client);
      }
      const text = (await qnetd.ask("list verbose")) + (await qnetd.ask("status verbose"));
      return { seen, text: text.replace(/(127\.0\.0\.1):\d+/g, "$1") };
    }

    test.each(["-s on", "-s req", "-s on -c off", "-s req -c off"])("%s", async (flags) => {
      const both = await startBoth({ serverDir: stores.serverDir, args: flags.split(" ") });
      const [stock, ours] = await Promise.all(both.map(outcomes));
      expect(stock.seen.certified).toContain("initReply{error:0,");
      expect(ours).toEqual(stock);
      expect(await differences(both, everyMessageAfter(["preinit"]))).toEqual([]);
    });

    test("a name in another case is admitted too, but only stock takes it for another cluster", async () => {
      const listed = [];
      for (const qnetd of await startBoth({ serverDir: stores.serverDir })) {
        for (const [index, cluster] of ["alpha", "ALPHA"].entries()) {
          const client = await qnetd.connect();
          await client.exchange(preinit(cluster));
          await client.startTls(stores.credentials);
          expect(await client.exchange(init({ nodeId: index + 1 }))).toMatchObject([{ error: 0 }]);
        }
        listed.push((await qnetd.ask("list")).match(/^Cluster .*|Node ID \d/gm));
      }
      expect(listed).toEqual([
        ['Cluster "alpha":', "Node ID 1", 'Cluster "ALPHA":', "Node ID 2"],
        ['Cluster "alpha":', "Node ID 1", "Node ID 2"],
      ]);
    });
  });

  test("-m closes the connection past the limit", async () => {
    for (const qnetd of await startBoth({ args: ["-m", "1"] })) {
      const first = await qnetd.connect();
      expect(await first.exchange(preinit("a"), init())).toHaveLength(2);
      expect(await (await qnetd.connect()).next()).toBeUndefined();
      expect(await first.exchange({ type: "echoRequest", seq: 9 })).toHaveLength(1);
      expect(await qnetd.ask("status verbose")).toMatch(/allowed clients:\t1\n/);
    }
  });
});
