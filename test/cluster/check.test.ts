import { afterAll, beforeAll, expect, test } from "vitest";
import { parseConf } from "../../src/corosync-conf/text/parse.js";
import { NO_DEVICE, REFUSED, SOUND } from "../corosync-conf/samples.js";
import { Host, LAB_NEEDS } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const CONF = "/etc/corosync/corosync.conf";
const SYSTEM =
  "system {\nsched_rr: no\nmove_to_root_cgroup: no\nallow_knet_handle_fallback: yes\n}\n";

describeWith(LAB_NEEDS)("the check's samples, given to corosync", () => {
  let host: Host;
  beforeAll(async () => {
    host = await Host.boot("node1");
    await host.writeFile("/etc/corosync/authkey", Buffer.alloc(256, "k"));
    await host.run(["ip", "address", "add", "10.0.0.1/24", "dev", "lo"]);
  });
  afterAll(() => host.close());

  async function verdict(text: string | Buffer) {
    await host.writeFile(CONF, text);
    return host.tryRun(["corosync", "-t"]);
  }

  test.each(Object.entries({ ...SOUND, NO_DEVICE }))("accepts %s", async (_name, text) => {
    expect(await verdict(text)).toMatchObject({ status: 0 });
  });

  test.each(Object.entries(REFUSED))("refuses %s", async (_name, [text]) => {
    expect(await verdict(text)).toMatchObject({ status: 8 });
  });

  test("reads the same keys and values", async () => {
    const text = `${SOUND.crmsh}${SYSTEM}totem: {\r\n token :+03000 \r\ncluster_name:a: b } # c\n}`;
    await host.writeFile(CONF, text);
    await host.spawn(["corosync", "-f"]);
    const list = () => host.tryRun(["corosync-cmapctl"]);
    await expect.poll(async () => (await list()).status, { timeout: 30_000 }).toBe(0);
    const rows = (await list()).stdout.matchAll(/^(\S+) \(\w+\) = (.*)$/gm);
    const real = Object.fromEntries([...rows].map(([, key, value]) => [key!, value]));
    const ours = Object.fromEntries(parseConf(Buffer.from(text)).cmap!);
    // Corosync stores this old name for linknumber without the link's number.
    delete ours["totem.interface.0.ringnumber"];
    expect(ours).toMatchObject({ "totem.token": "3000", "totem.cluster_name": "a: b } # c" });
    expect(real).toMatchObject(ours);
  }, 60_000);
});
