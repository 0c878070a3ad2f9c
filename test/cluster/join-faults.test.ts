import { fileURLToPath } from "node:url";
import { test } from "vitest";
import { addressOf, ARBITRATOR_NUMBER, commandOf, type Lab } from "../lab/index.js";
import { makeSystemPrivate } from "../lab/packages.js";
import { buildRelease, RELEASE_COMMIT } from "../lab/release.js";
import { describeWith } from "../support/needs.js";
import {
  addArbitrator,
  castvote,
  CONF,
  inBackground,
  installProgram,
  invite,
  JOIN_NEEDS,
  QUICKLY,
  readConf,
  sh,
  stayedQuorate,
  succeed,
  waitForArbitrator,
  withBareCluster,
} from "./tools/joining.js";

const SLOW = { timeout: 500_000 };
const PAIR = {
  nodes: ["castvote", "castvote"] as "castvote"[],
  conf: { "quorum.two_node": 1, "totem.config_version": 1 },
};
const hostsOf = (lab: Lab) => lab.nodes.map(({ host }) => host);
const votesOf = (lab: Lab) => Promise.all(lab.nodes.map((node) => node.hasVote()));

// Each kind of change is cut short once before it reaches the other node, and once after.
const TREACHEROUS_SSH = `
for script; do :; done
case $script in *"castvote step"*"sh certify"*|*"castvote step"*"sh install"*|*castvote-new*|*"systemctl stop"*|*"systemctl start"*|*joining*)
  mark=/run/cut/$(printf %s "$script" | tr -d 0-9a-f | cksum | tr -d ' ')
  mkdir $mark 2>/dev/null && { echo "Connection reset" >&2; exit 255; }
  mkdir $mark.after 2>/dev/null && { /usr/local/sbin/real-ssh "$@"; kill -KILL $PPID; exit; }
esac
exec /usr/local/sbin/real-ssh "$@"`;

describeWith({ ...JOIN_NEEDS, commit: RELEASE_COMMIT })("joining, when things go wrong", () => {
  test.concurrent(
    "what stands in the way is named before anything changes",
    SLOW,
    async ({ expect }) => {
      await withBareCluster({ ...PAIR, ssh: true }, async (lab) => {
        const [server, first, second] = [lab.qnetd.host, lab.node(1).host, lab.node(2).host];
        const original = await readConf(first);
        const state = () =>
          Promise.all(
            hostsOf(lab).map((host) =>
              sh(host, "find /etc/corosync -type f | sort | xargs sha256sum"),
            ),
          );
        const expired = await invite(server, "lab", "--expires", "1s");
        const token = await invite(server, "lab", "--existing");
        const refuses = async (says: RegExp, given = token) => {
          const before = await state();
          const { status, text } = await castvote(first, ["join", given, "--yes"]);
          expect({ status, text }).toEqual({ status: 1, text: expect.stringMatching(says) });
          expect(text).not.toContain(given.slice(40, 70));
          expect(await state()).toEqual(before);
        };
        const withConf = async (text: string, check: () => Promise<void>) => {
          for (const host of hostsOf(lab)) await host.writeFile(CONF, text);
          await first.run(["corosync-cfgtool", "-R"]);
          await check();
          for (const host of hostsOf(lab)) await host.writeFile(CONF, original);
          await first.run(["corosync-cfgtool", "-R"]);
        };

        await refuses(/token is spoiled.*Copy it again/, token.slice(0, -3));
        await refuses(/Node 1 \(node1\).*has expired.*castvote invite/, expired);
        await refuses(
          /for cluster "shop", but node 1 \(node1\) is in cluster "lab"/,
          await invite(server, "shop"),
        );
        await lab.cut(2);
        await refuses(/Node 2 \(node2\).*open TCP port 5403/);
        await lab.restore(2);
        await withConf(original.replace("nodeid: 2", "nodeid: 2\n    quorum_votes: 2"), () =>
          refuses(/Node 2 \(node2\) has 2 votes.*Remove its quorum_votes/),
        );
        await withConf(original.replace("two_node: 1", "last_man_standing: 1"), () =>
          refuses(/Node 2 \(node2\): last_man_standing is on.*only at its start/),
        );
        await second.writeFile(CONF, original.replace("token: 1000", "token: 2000"));
        await refuses(
          /Node 2 \(node2\): its corosync.conf differs from that of node 1 \(node1\), in totem.token/,
        );
        await second.writeFile(CONF, `\uFEFF${original}`);
        await refuses(/Node 2 \(node2\).*byte-order mark/);
        await second.writeFile(CONF, original);

        for (const host of hostsOf(lab))
          await host.writeFile(
            CONF,
            original.replace("linknumber: 0", "linknumber: 0\n    knet_transport: sctp"),
          );
        await refuses(
          /Node 2 \(node2\): .*not in force. totem.interface.0.knet_transport is "sctp"/,
        );
        for (const host of hostsOf(lab)) await host.writeFile(CONF, original);

        await makeSystemPrivate(second);
        await second.writeFile("/etc/default/sbd", "SBD_WATCHDOG_TIMEOUT=10\r\n");
        await refuses(/Node 2 \(node2\): SBD's watchdog timeout \(10 s\).*35 s or more/);
        const before = await state();
        expect(await succeed(first, ["join", token, "--dry-run", "--timeout", "1500"])).toMatch(
          /\+ +sync_timeout: 4500[^]*dry run/,
        );
        expect((await castvote(first, ["join", token, "--timeout", "1500"], "no\n")).text).toMatch(
          /Go ahead\?[^]*Nothing has changed/,
        );
        expect(await state()).toEqual(before);
        await sh(second, "rm /etc/default/sbd /usr/sbin/corosync-qdevice /usr/local/sbin/castvote");
        await refuses(/Node 2 \(node2\): it lacks corosync-qdevice. Install/);

        await lab.powerOff(2);
        await lab.waitForPartitions({ quorate: [1] });
        await refuses(/Node 2 \(node2\) is down.*Start corosync there/);
        expect(await succeed(server, ["clusters"])).not.toContain("joined with a token");
      });
    },
  );

  test.concurrent(
    "a run that is killed or loses the network at any step is finished by the next",
    SLOW,
    async ({ expect }) => {
      await withBareCluster({ ...PAIR, ssh: true }, async (lab) => {
        const first = lab.node(1).host;
        const [original, sinceMs] = [await readConf(first), Date.now()];
        await sh(first, "mv /usr/local/sbin/ssh /usr/local/sbin/real-ssh");
        await installProgram(first, "ssh", TREACHEROUS_SSH);
        // What stock and an earlier try might have left.
        await sh(
          first,
          "mkdir -p /etc/corosync/qdevice/net; cd /etc/corosync/qdevice/net; mkdir nssdb nssdb.joining; echo junk | tee nssdb/cert9.db nssdb.joining/node-1.json",
        );
        const second = await addArbitrator(lab);
        const persist = async (args: string[]) => {
          await sh(first, "rm -rf /run/cut; mkdir /run/cut");
          for (let runs = 1; ; runs++) {
            const { status, text } = await castvote(first, args);
            const lists = [await lab.qnetd.tool(["-l"]), await second.qnetd.tool(["-l"])];
            expect(lists, text).toContain("");
            if (status === 0) return runs;
            if (status !== 137) expect(text).toContain("Connection reset");
            expect(runs, text).toBeLessThan(15);
          }
        };
        expect(
          await persist(["join", await invite(lab.qnetd.host, "lab"), ...QUICKLY]),
        ).toBeGreaterThan(8);
        expect(await votesOf(lab)).toEqual([true, true]);
        expect(
          await persist(["join", await invite(second.qnetd.host, "lab"), "--yes"]),
        ).toBeGreaterThan(8);
        expect(await votesOf(lab)).toEqual([true, true]);
        expect(await second.qnetd.tool(["-l"])).toMatch(/Node ID \d[^]*Node ID \d/);
        expect(await persist(["leave", "--yes"])).toBeGreaterThan(4);
        const expected = original.replace("config_version: 1", "config_version: 4");
        expect(await Promise.all(hostsOf(lab).map(readConf))).toEqual([expected, expected]);
        expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);
      });
    },
  );

  test.concurrent(
    "runs on each node outlast the death of one, at every step",
    SLOW,
    async ({ expect }) => {
      await withBareCluster(PAIR, async (lab) => {
        const [first, second] = [lab.node(1).host, lab.node(2).host];
        const sinceMs = Date.now();
        const args = ["join", await invite(lab.qnetd.host, "lab"), ...QUICKLY];
        const patient = await inBackground(first, args);
        await lab.waitFor("it to wait", () => patient.log.includes("Waiting for"));
        const other = await castvote(second, [...args, "--algorithm", "lms", "--wait", "20"]);
        expect(other.text).toContain("Node 1 (node1) runs another command");
        for (const line of [
          "Every node is here",
          "Getting certificates",
          "Installing corosync.conf",
          "Reloading corosync",
          "Starting qdevice",
        ]) {
          const doomed = await inBackground(second, args);
          const deadlineMs = performance.now() + 60_000;
          while (doomed.running && !doomed.log.includes(line) && performance.now() < deadlineMs)
            await new Promise((resolve) => setTimeout(resolve, 2));
          await doomed.stop("SIGKILL");
          expect(performance.now(), doomed.log + patient.log).toBeLessThan(deadlineMs);
        }
        await succeed(second, args);
        expect(await patient.exited, patient.log).toBe(0);
        expect(patient.log).toContain("has ended or started over");
        expect(await votesOf(lab)).toEqual([true, true]);
        expect(await readConf(first)).toBe(await readConf(second));
        expect(await readConf(first)).toContain("config_version: 2");
        expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);
      });
    },
  );

  test.concurrent(
    "a stock node that cannot be reached is joined by hand",
    SLOW,
    async ({ expect }) => {
      await withBareCluster({ ...PAIR, nodes: ["castvote", "stock"] }, async (lab) => {
        const [first, stock] = [lab.node(1).host, lab.node(2).host];
        const token = await invite(lab.qnetd.host, "lab");
        await sh(first, "mkfifo /run/keys");
        await installProgram(first, "typing", `exec castvote "$@" <>/run/keys`);
        await installProgram(
          stock,
          "systemctl",
          'test "$*" = "enable --now corosync-qdevice" && exec corosync-qdevice',
        );
        const run = await first.spawn([
          "sh",
          "-c",
          'PATH=/usr/local/sbin:$PATH exec typing "$@"',
          "sh",
          "join",
          token,
          ...QUICKLY,
          "--by-hand",
          "node2",
        ]);
        for (let done = 0; done < 3; done++) {
          // The prompt ends no line, so the commands are the last that shows.
          const instruction = () => run.log.split("Press Enter")[done] ?? "";
          await lab
            .waitFor("an instruction", () =>
              /^ {4}(rm qdevice|cat corosync|systemctl)/m.test(instruction()),
            )
            .catch(() => expect.fail(run.log));
          const lines = instruction()
            .split(/^(?=Copy to|Run as root)/m)
            .slice(1)
            .join("")
            .match(/(?<=^ {4}).*/gm)!;
          for (const line of lines) {
            if (line.startsWith("/"))
              await stock.writeFile(`/run/${line.split("/").at(-1)}`, await first.readFile(line));
            else await sh(stock, `cd /run; ${line}`);
          }
          await sh(first, "echo >/run/keys");
        }
        expect(await run.exited, run.log).toBe(0);
        expect(await votesOf(lab)).toEqual([true, true]);
        expect(await readConf(stock)).toBe(await readConf(first));
      });
    },
  );

  test.concurrent(
    "on the first release's store, a certificate renews itself and that release runs with it",
    SLOW,
    async ({ expect }) => {
      await buildRelease();
      await withBareCluster(PAIR, async (lab) => {
        const [server, first] = [lab.qnetd.host, lab.node(1).host];
        const stale = await invite(server, "lab");
        await lab.qnetd.stop();
        await sh(server, "rm -r /etc/corosync/qnetd");
        await server.run([...commandOf("released", "qnetd-certutil"), "-i"]);
        await lab.qnetd.start({ flavour: "released" });
        await lab.waitFor("it to say why not", async () =>
          (await castvote(server, ["invite", "lab"])).text.includes("takes no invitations"),
        );
        expect((await castvote(first, ["join", stale, "--yes"])).text).toContain(
          `${addressOf(ARBITRATOR_NUMBER)}:5403: it takes no tokens`,
        );

        const env = {
          NODE_OPTIONS: `--import=${fileURLToPath(new URL("../lab/stepped-clock.js", import.meta.url))}`,
          CLOCK_OFFSET_FILE: "/run/offset",
        };
        await server.writeFile("/run/offset", "0");
        await lab.qnetd.restart({ flavour: "castvote", env });
        await waitForArbitrator(lab, lab.qnetd);
        const token = await invite(server, "lab");
        await Promise.all(hostsOf(lab).map((host) => succeed(host, ["join", token, ...QUICKLY])));
        const passYears = (years: number) =>
          Promise.all(
            [server, first].map((host) =>
              sh(host, `echo ${years * 31_557_600_000} >/run/next; mv /run/next /run/offset`),
            ),
          );
        const { qdevice } = lab.node(1);
        const restart = async (changes) => {
          await first.tryRun([...commandOf("castvote", "qdevice-tool"), "-H"]);
          await lab.waitFor(
            "the vote to go",
            async () =>
              !qdevice.running &&
              !(await lab.node(1).hasVote()) &&
              (await first.tryRun(["pgrep", "-r", "RSD", "corosync-qdevic"])).stdout === "",
          );
          await qdevice.start(changes);
          await lab.waitForVote([1]);
        };

        await passYears(6);
        await restart({ env });
        await lab.waitFor("the renewal", () => qdevice.log.includes("Loaded new certificates"));
        const year = new Date(Date.now() + 6 * 31_557_600_000).getUTCFullYear() + 10;
        expect(qdevice.log).toMatch(
          new RegExp(`Renewed this node's certificate, until .* ${year} GMT`),
        );
        // By now the first certificate has expired.
        await passYears(12);
        await restart({ env });
        await passYears(0);
        await restart({ flavour: "released", env: {} });
        expect(await votesOf(lab)).toEqual([true, true]);
      });
    },
  );

  test.concurrent(
    "on an encrypted pair, runs that come together or are ended do no harm",
    SLOW,
    async ({ expect }) => {
      const conf = {
        ...PAIR.conf,
        "totem.crypto_cipher": "aes256",
        "totem.crypto_hash": "sha256",
        "totem.keyfile": "/run/authkey",
        "totem.interface.mcastport": 5407,
      };
      const key = "k".repeat(256);
      const prepare = (lab: Lab) =>
        Promise.all(hostsOf(lab).map((host) => host.writeFile("/run/authkey", key)));
      await withBareCluster({ ...PAIR, conf, ssh: true, prepare }, async (lab) => {
        const [first, second] = [lab.node(1).host, lab.node(2).host];
        const [original, sinceMs] = [await readConf(first), Date.now()];
        const token = await invite(lab.qnetd.host, "lab");
        expect((await castvote(lab.qnetd.host, ["invite", token])).text).toContain(
          "That is a token",
        );
        await second.writeFile("/run/authkey", "x".repeat(256));
        expect((await castvote(first, ["join", token, "--yes"])).text).toMatch(
          /Node 2 \(node2\): its corosync key file differs/,
        );
        await second.writeFile("/run/authkey", key);

        // At a real terminal: a token that a mail has wrapped, with an empty line after it.
        await sh(first, "mkfifo /run/keys");
        await installProgram(
          first,
          "typing",
          'exec script -qec "castvote join --timeout 2500" /dev/null <>/run/keys',
        );
        const typed = await first.spawn(["sh", "-c", "PATH=/usr/local/sbin:$PATH exec typing"]);
        await first.run(["sh", "-c", "cat >/run/keys"], {
          input: `${token.slice(0, 60)}\n${token.slice(60)}\n\n`,
        });
        await lab
          .waitFor("the plan", () => typed.log.includes("through ssh"))
          .catch(() => expect.fail(typed.log));
        const queued = await inBackground(second, ["join", token, ...QUICKLY]);
        await lab.waitFor("it to queue", () =>
          queued.log.includes("Waiting for the run on node 1"),
        );
        await sh(first, "echo y >/run/keys");
        expect([await typed.exited, await queued.exited], typed.log + queued.log).toEqual([0, 0]);
        expect(queued.log).toContain("There is nothing to do.");

        const ended = await inBackground(first, ["leave", "--yes"]);
        await lab.waitFor("it to begin", () => ended.log.includes("Stopping qdevice"));
        expect(await ended.stop("SIGINT")).toBe(130);
        await lab.waitFor("its last words", () => ended.log.includes("The change is not finished"));
        await succeed(first, ["leave", "--yes"]);

        // A node that has nothing left to do still answers one that has.
        const left = await readConf(first);
        await second.writeFile(CONF, left.replace("two_node: 1", "device {\n model: net\n }"));
        const calling = await inBackground(second, ["leave", "--yes", "--each-node"]);
        await lab.waitFor("it to call", () => calling.log.includes("Waiting for node 1"));
        await succeed(first, ["leave", "--yes", "--each-node"]);
        expect(await calling.exited, calling.log).toBe(0);
        expect(await readConf(first)).toBe(await readConf(second));
        expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);

        // A node that is lost while the files go out must not cost the other its two_node.
        for (const host of hostsOf(lab))
          await host.writeFile(CONF, original.replace("config_version: 1", "config_version: 9"));
        const again = await invite(lab.qnetd.host, "lab", "--existing");
        await sh(first, "mv /usr/local/sbin/ssh /usr/local/sbin/real-ssh");
        await installProgram(
          first,
          "ssh",
          `/usr/local/sbin/real-ssh "$@" || exit
        case "$*" in *castvote-new*) touch /run/installed; until [ -e /run/resume ]; do sleep 0.1; done; esac`,
        );
        const overtaken = await inBackground(first, ["join", again, ...QUICKLY]);
        await lab.waitFor(
          "the files",
          async () => (await first.tryRun(["test", "-e", "/run/installed"])).status === 0,
        );
        await lab.powerOff(2);
        await lab.waitForPartitions({ quorate: [1] });
        await sh(first, "touch /run/resume");
        expect(await overtaken.exited).toBe(1);
        await lab.waitFor("the reason", () => overtaken.log.includes("Node 2 (node2) is down"));
        expect(stayedQuorate(lab, [1], sinceMs)).toBe(true);
      });
    },
  );
});
