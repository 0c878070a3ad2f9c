import { appendFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { type Host, type Lab, LAB_NEEDS, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import { CASTVOTE, CAUSES, CLUSTER, type Diagnosis, NETWORK, TRUST } from "./tools/diagnoses.js";

const PATIENCE = { timeout: 40_000, interval: 700 };
const OPTIONS = { arbitrator: "castvote", nodes: ["castvote", "castvote"] } as const;

async function castvote(host: Host, ...args: string[]) {
  const { stdout, stderr, status } = await host.tryRun([...CASTVOTE, ...args]);
  return `${stdout}${stderr}exit ${status}`;
}

function causesIn(text: string) {
  const flowing = text.replace(/\n +/g, " ");
  return Object.entries(CAUSES).flatMap(([cause, words]) => (words.test(flowing) ? cause : []));
}

/** Gives the first text that `judge` accepts. */
function once(read: () => string | Promise<string>, judge: (text: string) => void) {
  return vi.waitFor(async () => {
    const text = await read();
    try {
      judge(text);
    } catch (cause) {
      throw new Error(`${(cause as Error).message}\n${text}`, { cause });
    }
    return text;
  }, PATIENCE);
}

async function diagnose(lab: Lab, fault: Diagnosis) {
  const { name, cause, verdict, exit = 2 } = fault;
  const { host, qdevice } = lab.node(fault.node ?? 1);
  const [logStart, arbitratorLogStart] = [qdevice.log.length, lab.qnetd.log.length];
  const rightCauseAlone = (text: string) => expect(causesIn(text), name).toEqual([cause]);
  await fault.strike(lab);

  const told: Record<string, string> = {};
  told.status = await once(
    () => castvote(host, "status"),
    (text) => {
      rightCauseAlone(text);
      expect(text).toMatch(new RegExp(`^.*: ${verdict}\\n[^]*exit ${exit}$`));
    },
  );
  told.doctor = await castvote(host, "doctor", "--wait", "3");
  expect(causesIn(told.doctor), `${name}\n${told.doctor}`).toEqual([cause]);
  expect(told.doctor, name).not.toMatch(/exit 0$/);
  if (!fault.silent) {
    // What the log says on the way there may have been true at the time.
    told.log = await once(
      () => qdevice.log.slice(logStart),
      (text) => rightCauseAlone(text.split("\n").findLast((line) => causesIn(line).length) ?? ""),
    );
    expect(told.log, name).not.toMatch(CAUSES.unreachable);
  }
  const { arbitrator, arbitratorLog } = fault;
  if (arbitrator) {
    told["arbitrator's status"] = await once(
      () => castvote(lab.qnetd.host, "status"),
      (text) => expect(text, name).toMatch(arbitrator),
    );
  }
  if (arbitratorLog) {
    told["arbitrator's log"] = await once(
      () => lab.qnetd.log.slice(arbitratorLogStart),
      (text) => expect(text, name).toMatch(arbitratorLog),
    );
  }
  const transcript = process.env.DIAGNOSIS_TRANSCRIPT;
  const parts = Object.entries(told).map(([source, text]) => `--- ${source}\n${text}\n`);
  if (transcript) appendFileSync(transcript, `=== ${name}\n${parts.join("")}\n`);
}

async function expectAllClear(lab: Lab) {
  await lab.waitForVote();
  for (const { host } of [lab.node(1), lab.qnetd]) {
    await once(
      () => castvote(host, "status"),
      (text) => expect([causesIn(text), text.slice(-6)]).toEqual([[], "exit 0"]),
    );
  }
}

describeWith(LAB_NEEDS)("status, doctor, log and arbitrator name the true cause alone", () => {
  test.concurrent.for([
    ["on the network", NETWORK],
    ["of trust", TRUST],
    ["in the cluster", CLUSTER],
  ] as const)("for faults %s", { timeout: 400_000 }, ([, faults]) =>
    withLab(OPTIONS, async (lab) => {
      await expectAllClear(lab);
      for (const fault of faults) {
        await diagnose(lab, fault);
        if (fault.mend === undefined) continue;
        await fault.mend(lab);
        await expectAllClear(lab);
      }
    }),
  );
});
