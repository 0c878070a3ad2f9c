import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import type { Etcd } from "../../../src/qnetd/etcd/client.js";
import { freePort } from "../../support/free-port.js";
import {
  connect,
  describeWithEtcd,
  doing,
  etcdForTest,
  failureOf,
  frontOf,
  put,
} from "./support.js";

const PATIENCE = { timeout: 20_000 };
const FLAGS = ["--heartbeat-interval=50", "--election-timeout=500"];

/** Sends one transaction after another without waiting, as the election does, until one is served. */
async function beatUntilServed(etcd: Etcd): Promise<void> {
  const beats = { served: 0 };
  for (let beat = 0; beat < 100 && beats.served === 0; beat++) {
    etcd.transact(doing(put("beat")), 4000).then(
      () => beats.served++,
      () => undefined,
    );
    await sleep(200);
  }
  expect(beats.served).toBeGreaterThan(0);
}

describeWithEtcd("a client of three etcd members", () => {
  test("gets past a frozen one and a killed one, and names a lost majority", async () => {
    const cluster = await etcdForTest({ size: 3, flags: FLAGS });
    const leader = await cluster.leader();
    const others = cluster.members.filter((member) => member !== leader);
    const [second, third] = [others[0]!, others[1]!];
    const { etcd, run, states, surveyed } = await connect({
      urls: [second.url, leader.url, third.url],
    });
    expect([await surveyed(), etcd.health.size]).toEqual([["follower", "leader", "follower"], 3]);
    await run(put("k"));

    second.freeze();
    let isHanging = true;
    const hanging = run(put("late")).finally(() => (isHanging = false));
    await sleep(200);
    expect([(await run(put("k"))).succeeded, isHanging]).toEqual([true, true]);
    second.thaw();
    await hanging;
    expect(await cluster.etcdctl("get", "/castvote/late", "-w", "fields")).toContain(
      '"Version" : 1\n',
    );

    leader.freeze();
    await beatUntilServed(etcd);
    await expect.poll(() => states()[1], PATIENCE).toBe("down");
    await Promise.all([leader.kill(), third.kill()]);
    await expect.poll(surveyed, PATIENCE).toEqual(["noLeader", "down", "down"]);
    expect(await failureOf(etcd.transact(doing(put("k")), 200))).toMatch(
      /^noMajority: .* Start etcd's other members/,
    );

    const front = await frontOf(second.url);
    front.denied = /status/;
    expect(await (await connect({ urls: [front.url] })).surveyed()).toEqual(["noLeader"]);

    // One member is forced to go on alone, and then the other two find each other.
    await second.kill();
    second.start("--force-new-cluster", `--listen-peer-urls=http://127.0.0.1:${await freePort()}`);
    leader.start();
    third.start();
    await expect
      .poll(surveyed, PATIENCE)
      .toEqual(["foreign", ...Array(2).fill(expect.stringMatching(/^(leader|follower)$/))]);
    await run(put("after"));
    await second.kill();
    expect(await cluster.etcdctl("get", "/castvote/after")).not.toBe("");
  });
});
