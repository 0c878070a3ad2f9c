// Certificates outside their dates, given to stock and to castvote in turn.

import type { KeyObject } from "node:crypto";
import { beforeAll, expect, test } from "vitest";
import { generateKey } from "../../src/pki/certificates.js";
import { CLUSTER_NICKNAME, SERVER_NICKNAME } from "../../src/pki/contents.js";
import { createStore, SHARED_MODES } from "../../src/pki/write-store.js";
import { Lab, LAB_NEEDS } from "../lab/index.js";
import { dated, datedAuthority, type Dates } from "../pki/dated.js";
import { EXPIRED, IN_23_HOURS, IN_25_HOURS, IN_3_YEARS } from "../pki/dated.js";
import { scratchPaths } from "../pki/support.js";
import { describeWith } from "../support/needs.js";
import { getsVote, logsOf, startCorosync, stopDaemons } from "./tools/outcome.js";

interface Case {
  ca?: Dates;
  server?: Dates;
  cluster?: Dates;
  /** Another CA of the same name signed the arbitrator's certificate. */
  foreign?: true;
  /** With `-c off`, only the node judges dates, as when its clock alone is wrong. */
  args?: string[];
}

const all = (dates: Dates) => ({ ca: dates, server: dates, cluster: dates });
const NODE_ALONE = { args: ["-c", "off"] };

/** With whether stock votes, and whether castvote does, if that differs. */
const CASES: [string, Case, boolean, boolean?][] = [
  ["both clocks are 23 hours before the start", all(IN_23_HOURS), true],
  ["the node's clock is 3 years behind", { ...all(IN_3_YEARS), ...NODE_ALONE }, true],
  ["the node's clock is past the CA's end", { ca: EXPIRED, ...NODE_ALONE }, true],
  ["the arbitrator's certificate has expired", { server: EXPIRED }, true],
  [
    "it has expired, and is from another CA",
    { server: EXPIRED, foreign: true, ...NODE_ALONE },
    true,
    false,
  ],
  ["the cluster's certificate starts in 25 hours", { cluster: IN_25_HOURS }, false],
  ["the CA starts in 25 hours", { ca: IN_25_HOURS }, false],
  ["the cluster's certificate has expired", { cluster: EXPIRED }, false],
  ["the CA has expired", { ca: EXPIRED }, false],
];

const REFUSAL = /Unhandled error when reading|its certificate is not (valid here|from)/;

describeWith(LAB_NEEDS)("certificates outside their dates", () => {
  const newPath = scratchPaths();
  let keys: KeyObject[];
  beforeAll(async () => void (keys = await Promise.all([1, 2, 3].map(generateKey))));

  function storeWith(ca, nickname, commonName, key, dates) {
    const identities = [{ nickname, ...dated(ca, commonName, key, { dates }) }];
    const folder = newPath();
    createStore(folder, { ca: ca.certificate, identities, modes: SHARED_MODES }, { format: "nss" });
    return folder;
  }

  test.concurrent.each(CASES)("%s", async (_, it, stock, castvote = stock) => {
    const ca = datedAuthority(keys[0], { dates: it.ca });
    const serverCa = it.foreign ? datedAuthority(keys[2]) : ca;
    const server = storeWith(serverCa, SERVER_NICKNAME, "Qnetd Server", keys[1], it.server);
    const node = storeWith(ca, CLUSTER_NICKNAME, "lab", keys[2], it.cluster);
    const trial = {
      arbitratorArgs: ["-S", `nss_db_dir=${server}`, ...(it.args ?? [])],
      nodeArgs: ["-S", `net_nss_db_dir=${node}`],
      refusal: REFUSAL,
    };
    const lab = await Lab.create({ arbitrator: "stock", nodes: ["stock"], stores: false });
    try {
      await startCorosync(lab);
      expect(await getsVote(lab, "stock", trial), logsOf(lab)).toBe(stock);
      await stopDaemons(lab);
      expect(await getsVote(lab, "castvote", trial), logsOf(lab)).toBe(castvote);
      const warning = it.foreign ? /not from this node's CA/ : /warn.*clock/;
      await lab.waitFor(`${warning}`, () => warning.test(logsOf(lab)), 5000);
    } finally {
      await lab.close();
    }
  });
});
