import { expect, test } from "vitest";
import { DEFAULT_CONFIG_LIMITS as LIMITS } from "../../src/corosync-conf/rules/limits.js";
import { doubtAboutHost, judgeFile } from "../../src/join/file-findings.js";
import { PCS } from "../corosync-conf/samples.js";

const withoutDevice = (text: string) => text.replace(/\n {4}device \{[^]*?\n {4}\}/, "");
const judged = (after: string, before = after) =>
  judgeFile(Buffer.from(before), Buffer.from(after), LIMITS);
const withCommand = (command: string) =>
  PCS.replace("votes: 1", `votes: 1\nheuristics {\nmode: on\nexec_a: ${command}\n}`);

test.each(['"shop"', "shop\u2013east", "shop;", "shop # ours"])(
  "a cluster named %s may join, and hears what a new name takes",
  (name) => {
    const after = PCS.replace("shop", name);
    expect(judged(after, withoutDevice(after))).toEqual({
      objections: [],
      warnings: [
        expect.stringMatching(
          /cluster_name: .*restart of corosync on all nodes, and a new certificate/,
        ),
      ],
    });
  },
);

test.each([
  ["exec_a", withCommand("/bin/grep -q \uff21 /run/state")],
  ["name", PCS.replace("name: node2", 'name: "node2"')],
  ["ring0_addr", PCS.replace("10.0.0.2", "10.0.0.020")],
  ["secauth", PCS.replace(/crypto_cipher.*\n.*/, "secauth: yes")],
])("an error in %s that the cluster runs with is a warning", (key, text) => {
  expect(judged(text)).toEqual({
    objections: [],
    warnings: [expect.stringContaining(`.${key}: `)],
  });
});

test("an arbitrator on a node is a warning, and allows no promise", () => {
  const after = PCS.replace("arbiter.example", "10.0.0.2");
  const said = expect.stringContaining("is node2 of this cluster");
  expect(judged(after, withoutDevice(after))).toEqual({ objections: [], warnings: [said] });
  expect(doubtAboutHost(Buffer.from(after), LIMITS)).toEqual(said);
  expect(doubtAboutHost(Buffer.from(PCS), LIMITS)).toBeUndefined();
});

test.each([
  ["link_mode", PCS.replace("transport: knet", "link_mode: pasive")],
  ["provider", PCS.replace(/provider.*/, "")],
  ["tls", PCS.replace("algorithm:", "tls: maybe\nalgorithm:")],
  ["tie_breaker", PCS.replace("algorithm:", "tie_breaker: 7\nalgorithm:")],
  ["timeout", PCS.replace("votes: 1", "votes: 1\ntimeout: 900000")],
])("an error in %s stops corosync or harms the vote, and is refused", (key, text) => {
  expect(judged(text).objections).toEqual([expect.stringContaining(`.${key}: `)]);
});
