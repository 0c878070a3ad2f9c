import { afterAll, beforeAll, expect, test } from "vitest";
import { checkConf, formatFinding } from "../../src/corosync-conf/check.js";
import { changedKeys } from "../../src/corosync-conf/rules/compare.js";
import { DEFAULT_CONFIG_LIMITS } from "../../src/corosync-conf/rules/limits.js";
import { parseConf } from "../../src/corosync-conf/text/parse.js";
import { parseKeys } from "../../src/join/core/survey.js";
import { mutatedFiles } from "../corosync-conf/mutations.js";
import { NO_DEVICE, REFUSED, SOUND, STOP_THE_START } from "../corosync-conf/samples.js";
import { Host, LAB_NEEDS } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const CONF = "/etc/corosync/corosync.conf";
const SYSTEM =
  "system {\nsched_rr: no\nmove_to_root_cgroup: no\nallow_knet_handle_fallback: yes\n}\n";

/** For a long sweep: CHECK_RUNS=50000 CHECK_SEED=7. */
const RUNS = Number(process.env.CHECK_RUNS ?? 300);
const SEED = Number(process.env.CHECK_SEED ?? 1);
const BATCH = 400;
/** What the check says that it leaves to the host, in corosync's words. */
const OF_THE_HOST = [
  /No valid name found for local host/,
  /(failed to parse \w+ address|node ID be specified for address) '(?![\d.]+')\w[\w-]*(\.[\w-]+)*\.?'/,
  /Could (not open|not read|only read .* from) [^:]/,
  /(user|group) is not found/,
  /Can't open logfile '[^']*[^'/]'/,
  /Cannot chdir to state directory [^.]/,
];
/** Reads files that end in NUL, and writes the status and the words of each likewise. */
const TRY_EACH = String.raw`cd /run; while IFS= read -rd '' text; do
  printf %s "$text" >try.conf; said=$(corosync -t -c /run/try.conf 2>&1); printf '%s %s\0' $? "$said"
done`;

/** Prints the keys of a corosync that has started, and again once it has reloaded. */
const START_AND_RELOAD = String.raw`corosync -f >&2 & trap 'kill -KILL $!; wait' EXIT
until corosync-cmapctl >/run/keys 2>&1; do kill -0 $! || exit; sleep 0.1; done
cat /run/keys; printf '\0'; corosync-cfgtool -R >&2; corosync-cmapctl`;
const MULTICAST = SOUND.crmsh!.replace("udpu", "udp").replace(
  /mcastport.*/,
  "bindnetaddr: 10.0.0.0",
);

/** For each file, what corosync has against it, or nothing. */
async function objections(host: Host, texts: readonly string[]): Promise<(string | undefined)[]> {
  const input = texts.map((text) => `${text}\0`).join("");
  const answers = await host.run(["bash", "-c", TRY_EACH], { input, timeoutMs: 170_000 });
  return answers.split("\0", texts.length).map((it) => (it.startsWith("0 ") ? undefined : it));
}

describeWith(LAB_NEEDS)("the check's samples, given to corosync", () => {
  let hosts: Host[];
  let host: Host;
  beforeAll(async () => {
    const boot = async (number: number): Promise<Host> => {
      const booted = await Host.boot(`node${number}`);
      await booted.writeFile("/etc/corosync/authkey", Buffer.alloc(256, "k"));
      await booted.run(["ip", "address", "add", `10.0.0.${number}/32`, "dev", "lo"]);
      await booted.run(["ip", "address", "add", `fd00::${number}/128`, "dev", "lo"]);
      return booted;
    };
    hosts = await Promise.all([1, 2, 3].map(boot));
    host = hosts[0]!;
  });
  afterAll(() => Promise.all(hosts.map((it) => it.close())));

  async function verdict(text: string | Buffer) {
    await host.writeFile(CONF, text);
    return host.tryRun(["corosync", "-t"]);
  }

  test.each(Object.entries({ ...SOUND, NO_DEVICE }))("accepts %s", async (_name, text) => {
    expect(await verdict(text)).toMatchObject({ status: 0 });
  });

  test.each(Object.entries(REFUSED))("refuses %s", async (name, [text]) => {
    // It has a code of its own for a value in the logging block.
    expect(await verdict(text)).toMatchObject({ status: name === "debug: yes" ? 7 : 8 });
  });

  test.each(Object.entries(STOP_THE_START))("does not start with %s", async (_name, [text]) => {
    expect(await verdict(text + SYSTEM)).toMatchObject({ status: 0 });
    const { status } = await host.tryRun(["corosync", "-f"]);
    // Its own codes for a bad file, and for a service that does not load.
    expect([8, 20]).toContain(status);
  });

  test(
    "refuses a changed file exactly when the check says so",
    { timeout: 180_000 + 200 * RUNS },
    async () => {
      const files = mutatedFiles(SEED, RUNS);
      const counts = { accepted: 0, refused: 0, leftToTheHost: 0 };
      const disputes: string[] = [];
      for (let start = 0; start < RUNS; start += BATCH) {
        const texts = files.slice(start, start + BATCH);
        for (const [index, first] of (await objections(host, texts)).entries()) {
          const text = texts[index]!;
          const { findings } = checkConf(Buffer.from(text), DEFAULT_CONFIG_LIMITS);
          const ours = findings.find(({ stopsCorosync }) => stopsCorosync === "read");
          let theirs = first;
          // A high log priority silences the reason, so it is asked for again without one.
          if (/^\d+ $/.test(first ?? "")) {
            const talkative = text.replace(/^.*_priority:.*\n/gm, "");
            theirs = (await objections(host, [talkative]))[0] ?? first;
          }
          // A mistake in a node's own block may stop only that node.
          for (const other of ours ? hosts.slice(1, text.includes("node3") ? 3 : 2) : []) {
            theirs ??= (await objections(other, [text]))[0];
          }
          if (ours && theirs) counts.refused++;
          else if (!ours && !theirs) counts.accepted++;
          else if (OF_THE_HOST.some((it) => it.test(theirs ?? ""))) counts.leftToTheHost++;
          else disputes.push(`${ours ? formatFinding("only ours", ours) : theirs}\n${text}`);
        }
      }
      if (process.env.CHECK_RUNS) console.log(counts, `${disputes.length} disputes`);
      expect(disputes.slice(0, 3)).toEqual([]);
      expect(Math.min(counts.accepted, counts.refused)).toBeGreaterThan(RUNS / 4);
      expect(counts.leftToTheHost).toBeLessThan(RUNS / 10);
    },
  );

  test.each(Object.entries({ ...SOUND, MULTICAST }))(
    "runs %s with no key changed",
    async (_name, text) => {
      await host.writeFile(CONF, SYSTEM + text);
      const listings = (await host.run(["bash", "--norc", "-c", START_AND_RELOAD])).split("\0");
      const file = parseConf(Buffer.from(text)).cmap!;
      expect(listings.map((it) => changedKeys(file, new Map(parseKeys(it))))).toEqual([[], []]);
    },
  );

  test("reads the same keys and values", async () => {
    const text = `${SOUND.crmsh}${SYSTEM}totem: {\r\n token :+03000 \r\ncluster_name:a: b } # c\n}`;
    await host.writeFile(CONF, text);
    await host.spawn(["corosync", "-f"]);
    const list = () => host.tryRun(["corosync-cmapctl"]);
    await expect.poll(async () => (await list()).status, { timeout: 30_000 }).toBe(0);
    const rows = (await list()).stdout.matchAll(/^(\S+) \(\w+\) = (.*)$/gm);
    const real = Object.fromEntries([...rows].map(([, key, value]) => [key!, value]));
    const ours = Object.fromEntries(parseConf(Buffer.from(text)).cmap!);
    expect(ours).toMatchObject({ "totem.token": "3000", "totem.cluster_name": "a: b } # c" });
    expect(real).toMatchObject(ours);
  }, 60_000);
});
