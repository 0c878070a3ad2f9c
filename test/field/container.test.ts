import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { JOIN_NEEDS, succeed, withBareCluster } from "../cluster/tools/joining.js";
import { addressOf, ARBITRATOR_NUMBER, Host } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import {
  buildImage,
  Container,
  type Image,
  makeNamedVolume,
  ROOT,
  run,
  runToEnd,
  type Settings,
  VOLUME,
} from "./container-engine.js";

const BUILD_MS_MAX = 2_400_000;
/** In no passwd file. */
const STRANGER = "54321:54322";
const STORE = "qnetd/nssdb";

const READ_COMPOSE = `docker-compose -f deploy/container/compose.yaml config |
  /usr/bin/python3 -c 'import json, sys, yaml; json.dump(yaml.safe_load(sys.stdin), sys.stdout)'`;

let scratch: string;
let image: Image;
let service;

const newFolder = () => mkdtempSync(join(scratch, "volume-"));
const newVolume = () => makeNamedVolume(image, newFolder());
const caOf = (volume: string) => readFileSync(join(volume, STORE, "qnetd-cacert.crt"), "utf8");

/** As the Compose file has it. */
const composed = (volume: string, changes: Partial<Settings> = {}): Settings => ({
  volume,
  user: service.user,
  tmpfs: service.tmpfs,
  command: [...image.config.Entrypoint, ...service.command],
  ...changes,
});

async function bootHost() {
  const host = await Host.boot("nas");
  onTestFinished(() => host.close());
  return host;
}

async function serve(host: Host, settings: Settings) {
  const container = await Container.start(host, image, settings);
  await expect.poll(() => container.health(), { timeout: 120_000, interval: 1000 }).toBe(0);
  return container;
}

async function stop(container: Container) {
  await container.signal("SIGTERM");
  expect(await container.process.exited, container.process.log).toBe(0);
}

async function output(container: Container, line: string) {
  const { status, stdout, stderr } = await container.exec(["sh", "-ec", line]);
  expect(status, stderr).toBe(0);
  return stdout;
}

describeWith({
  root: true,
  packages: [...JOIN_NEEDS.packages, "buildah", "debootstrap", "docker-compose"],
})("the container image", () => {
  beforeAll(async () => {
    scratch = mkdtempSync(join(tmpdir(), "castvote-image-"));
    // apt, in the build, drops to a user of its own.
    chmodSync(scratch, 0o755);
    service = JSON.parse(await run("bash", "-o", "pipefail", "-c", READ_COMPOSE)).services.qnetd;
    image = await buildImage(scratch);
    const layersMB = image.layers.map((layer) => Math.round(statSync(layer).size / 1e6));
    const unpackedMB = parseInt(await run("du", "-s", "--apparent-size", "-BMB", image.root));
    console.log(
      `The image has ${unpackedMB} MB, in compressed layers of ${layersMB.join(", ")} MB.`,
    );
  }, BUILD_MS_MAX);
  afterAll(() => rmSync(scratch, { recursive: true, force: true }), 300_000);

  test("has no store and none of npm's settings in any layer", async () => {
    const listings = await Promise.all(image.layers.map((layer) => run("tar", "-tf", layer)));
    const files = listings.flatMap((listing) => listing.split("\n"));
    expect(files).toContain("usr/lib/castvote-qnetd/node");
    const unwanted =
      /^etc\/corosync\/.|^run\/secrets\/.|\/nssdb\/|key\d\.db|\.key$|npmrc|castvote-nss/;
    expect(files.filter((file) => unwanted.test(file))).toEqual([]);
    expect(image.config.Env.map((entry) => entry.split("=")[0])).toEqual(["PATH"]);
  });

  test("agrees with the Compose file", () => {
    expect(service).toMatchObject({
      build: { context: ROOT },
      user: image.config.User,
      read_only: true,
      cap_drop: ["ALL"],
      healthcheck: { test: image.config.Healthcheck.Test },
    });
    expect(Object.keys(image.config.Volumes)).toEqual([VOLUME]);
    expect(JSON.stringify(service.volumes)).toContain(VOLUME);
  });

  test("is joined, decides a split, and keeps its identity, as any user", async () => {
    const conf = { "quorum.two_node": 1 };
    await withBareCluster({ nodes: ["castvote", "castvote"], tokenMs: 3000, conf }, async (lab) => {
      await lab.qnetd.stop();
      const { host } = lab.qnetd;
      const settings = composed(await newVolume(), { user: STRANGER });
      const first = await serve(host, settings);
      expect(await output(first, "cat /run/corosync-qnetd/*.pid")).toBe("1\n");
      expect(await output(first, "cat /proc/1/status")).toMatch(/^Uid:\t54321\t[^]*^CapBnd:\t0+$/m);
      expect(await output(first, "getent passwd 54321 || echo nameless")).toBe("nameless\n");
      const ca = caOf(settings.volume);

      const invited = await output(
        first,
        `castvote invite lab --address ${addressOf(ARBITRATOR_NUMBER)}`,
      );
      const token = /castvote join (\S+)/.exec(invited)![1];
      await Promise.all(lab.nodes.map((node) => succeed(node.host, ["join", token, "--yes"])));
      await lab.waitForVote();

      const expectVerdict = async (container: Container) => {
        const listing = await output(container, "corosync-qnetd-tool -lv");
        expect(listing.match(/client certificate verified/g)).toHaveLength(2);
        expect(await output(container, "castvote status")).toContain("lab");
        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
        expect(await container.health()).toBe(0);
        await lab.heal();
        await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.waitForVote();
      };
      await expectVerdict(first);
      await stop(first);

      const second = await serve(host, settings);
      expect(caOf(settings.volume)).toBe(ca);
      await expect
        .poll(() => output(second, "corosync-qnetd-tool -l"), { timeout: 60_000, interval: 1000 })
        .toMatch(/Node ID \d+:[^]*Node ID \d+:/);
      await lab.waitForVote();
      await expectVerdict(second);
      expect(lab.doubleQuorumMs()).toBe(0);
      await stop(second);
    });
  });

  test("finishes its CA when it is stopped on its first start", async () => {
    const [host, volume] = [await bootHost(), await newVolume()];
    const container = await Container.start(host, image, composed(volume));
    const hasBegun = () => existsSync(join(volume, STORE));
    await expect.poll(hasBegun, { timeout: 60_000, interval: 10 }).toBe(true);
    await stop(container);
    const ca = caOf(volume);
    await stop(await serve(host, composed(volume)));
    expect(caOf(volume)).toBe(ca);
  });

  test("fails its health check while the arbitrator is frozen or out of reach", async () => {
    const { Entrypoint, Cmd } = image.config;
    const settings = { volume: await newVolume(), command: [...Entrypoint, ...(Cmd ?? [])] };
    const container = await serve(await bootHost(), settings);
    await container.signal("SIGSTOP");
    expect(await container.health()).toBe(137);
    await container.signal("SIGCONT");
    expect(await container.health()).toBe(0);
    await output(container, "rm /run/corosync-qnetd/*.sock");
    expect(await container.health()).toBe(1);
    await stop(container);
  });

  test("runs on a folder of the host, and says what a user or a read-only root lacks", async () => {
    const host = await bootHost();
    const refusal = async (settings: Settings) => {
      const { status, stderr } = await runToEnd(host, image, settings);
      expect(status, stderr).toBe(1);
      return stderr;
    };
    // As Docker makes a missing one.
    const folder = newFolder();
    chmodSync(folder, 0o755);
    expect(await refusal(composed(folder, { user: STRANGER }))).toContain(`chown -R ${STRANGER}`);

    await run("chown", STRANGER, folder);
    expect(await refusal(composed(folder, { user: STRANGER, tmpfs: [] }))).toContain(
      "--tmpfs /run/corosync-qnetd:mode=1777",
    );
    const ca = caOf(folder);
    await stop(await serve(host, composed(folder, { user: STRANGER })));
    expect(await refusal(composed(folder))).toContain("chown -R 903:903");
    expect(caOf(folder)).toBe(ca);

    const other = await newVolume();
    await stop(await serve(host, composed(other, { user: "0:0" })));
    expect(caOf(other)).not.toBe(ca);
  });

  test("is backed up and restored by the manual's commands", async () => {
    const manual = readFileSync(join(ROOT, "docs/container.md"), "utf8");
    const backUp = /docker exec qnetd (tar .*) >/.exec(manual)![1];
    const restore = ["tar", .../--entrypoint tar qnetd (.*) </.exec(manual)![1].split(" ")];
    const host = await bootHost();
    const [old, fresh] = [await newVolume(), await newVolume()];

    const first = await serve(host, composed(old));
    await output(first, "castvote invite pair --address 192.0.2.10");
    const clusters = await output(first, "castvote clusters");
    expect(clusters).toContain('"pair"');
    const input = Buffer.from(await output(first, `${backUp} | base64`), "base64");
    await stop(first);

    const restoring = composed(fresh, { user: STRANGER, command: restore });
    expect(await runToEnd(host, image, restoring, { input })).toMatchObject({ status: 0 });
    const second = await serve(host, composed(fresh, { user: STRANGER }));
    expect(caOf(fresh)).toBe(caOf(old));
    expect(await output(second, "castvote clusters")).toBe(clusters);
    await output(second, "castvote invite another --address 192.0.2.10");
    await stop(second);
    expect((await runToEnd(host, image, restoring, { input })).stderr).toContain("File exists");
  });
});
