import { readFileSync } from "node:fs";
import { basename, posix } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  commandOf,
  type Host,
  Lab,
  LAB_NEEDS,
} from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import { installCastvote } from "./tools/joining.js";

const HOME = "/run/home";
const PROGRAMS = [
  "qnetd",
  "qdevice",
  "qnetd-tool",
  "qdevice-tool",
  "qnetd-certutil",
  "qdevice-net-certutil",
] as const;

/** The page's code blocks for a start from nothing, each with the machines that it names last. */
function readSteps() {
  const page = readFileSync(new URL("../../docs/setup.md", import.meta.url), "utf8").replace(
    /192\.0\.2\.(\d+)/g,
    (_, last: string) => addressOf(last === "10" ? ARBITRATOR_NUMBER : Number(last)),
  );
  const [install, source, check] = ["## Install", "### Without the packages", "## Check"].map(
    (it) => page.indexOf(it),
  );
  const inOrder = page.slice(source, check) + page.slice(0, install) + page.slice(check);
  const blocks = inOrder.matchAll(/([^]*?)```(sh)?\n([^]*?)```/g);
  return [...blocks].map(([, prose, shell, text]) => {
    const named = [...prose!.matchAll(/\b[Oo]n (?:`(\w+)`|both nodes)/g)].at(-1)![1];
    return { machines: named ? [named] : ["node1", "node2"], isShell: !!shell, text: text! };
  });
}

describeWith(LAB_NEEDS)("docs/setup.md", () => {
  test("its commands build a cluster that survives a split", async () => {
    const nodes = ["castvote", "castvote"] as const;
    const lab = await Lab.create({ arbitrator: "castvote", nodes, stores: false });
    onTestFinished(() => lab.close());
    const hosts: Record<string, Host> = {
      arbiter: lab.qnetd.host,
      node1: lab.node(1).host,
      node2: lab.node(2).host,
    };
    for (const host of Object.values(hosts)) {
      await host.run(["mkdir", HOME]);
      await installCastvote(host);
    }

    const run = (machine: string, line: string) => {
      const [name, ...rest] = line.split(" ");
      const program = PROGRAMS.find((known) => known === name);
      const [start, script] = program
        ? [commandOf("castvote", program), `"$@" ${rest.join(" ")}`]
        : [[], line];
      return hosts[machine]!.run([
        "sh",
        "-c",
        `cd ${HOME}; PATH=/usr/local/sbin:$PATH; ${script}`,
        "sh",
        ...start,
      ]);
    };
    const scp = async (machine: string, words: string[]) => {
      const places = words.map((word) => {
        const [path, host = machine] = word.split(":").reverse();
        return { host: hosts[host]!, path: posix.resolve(HOME, path!) };
      });
      const target = places.pop()!;
      for (const { host, path } of places) {
        await target.host.writeFile(`${target.path}/${basename(path)}`, await host.readFile(path));
      }
    };
    const isQuorate = async (number: number) => {
      const { stdout } = await lab.node(number).host.tryRun(["corosync-quorumtool", "-s"]);
      return /Quorate:\s+(Yes|No)/.exec(stdout)?.[1];
    };

    let shown = "";
    for (const { machines, isShell, text } of readSteps()) {
      for (const machine of machines) {
        if (!isShell) {
          // The lab's timelines read the log, and its hosts may not change their scheduling.
          const forLab =
            "logging {\nto_stderr: yes\ntimestamp: hires\n}\nsystem {\nsched_rr: no\nmove_to_root_cgroup: no\nallow_knet_handle_fallback: yes\n}\n";
          await hosts[machine]!.writeFile("/etc/corosync/corosync.conf", text + forLab);
          continue;
        }
        for (const line of text.trim().split("\n")) {
          if (line.startsWith("scp ")) {
            await scp(machine, line.replace(/^scp (-p )?/, "").split(" "));
          } else if (line === "systemctl restart corosync") {
            const number = Number(machine.at(-1));
            await lab.node(number).corosync.start();
            await lab.waitFor("corosync", async () => (await isQuorate(number)) !== undefined);
          } else if (line === "castvote join TOKEN") {
            await lab.waitForPartitions({ quorate: [1, 2] });
            const pasted = /castvote join \S+/.exec(shown)![0];
            await Promise.all(["node1", "node2"].map((node) => run(node, `echo y | ${pasted}`)));
          } else {
            if (line.startsWith("corosync-quorumtool")) {
              await lab.waitForPartitions({ quorate: [1, 2] });
              await lab.waitForVote();
            }
            shown += await run(machine, line);
            if (line.startsWith("nft add rule")) {
              await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
              expect([await isQuorate(1), await isQuorate(2)]).toEqual(["Yes", "No"]);
            }
          }
        }
      }
    }
    await lab.waitForPartitions({ quorate: [1, 2] });
    expect(shown).toMatch(/Total votes:\s+3[^]*Flags:\s+Quorate Qdevice[^]*A,V,NMW[^]*A,V,NMW/);
    expect(shown).toMatch(
      /of cluster "pair" \(ffsplit\): OK[^]*Cluster "pair": nodes 1, 2 connected/,
    );
    expect.assertions(3);
  });
});
