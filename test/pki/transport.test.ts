import { expect, test } from "vitest";
import { addressOf, commandOf, type Host } from "../lab/index.js";
import { Network } from "../lab/network.js";
import { describeWith } from "../support/needs.js";

const NODE_CERTUTIL = commandOf("castvote", "qdevice-net-certutil");
const NODE_STORE = "/etc/corosync/qdevice/net/nssdb";
const SERVER_STORE = "/etc/corosync/qnetd/nssdb";
const ADDRESSES = ["fd00::1", addressOf(2), addressOf(3)];

// Not on port 22, so that plain ssh and scp reach nothing. HOME keeps out root's start-up scripts.
const SSHD_CONFIG = `Port 2222
HostKey /run/key
AuthorizedKeysFile /run/key.pub
StrictModes no
UsePAM yes
PidFile none
Subsystem sftp internal-sftp
SetEnv HOME=/run PATH=/run/bin:/usr/bin:/bin
`;
const SSH_CONFIG = `Port 2222
IdentityFile /run/key
BatchMode yes
UserKnownHostsFile /run/known_hosts
`;
/** Notes the words that it gets in the file named first, and runs them. */
const RECORD = `log=$1; shift; (IFS='|'; printf '%s\\n' "$*") >>"$log"; exec "$@"`;

const sh = (host: Host, script: string) => host.run(["sh", "-ec", script]);

async function install(host: Host, name: string, script: string) {
  await host.writeFile(`/run/bin/${name}`, `#!/bin/sh\n${script}\n`);
  await sh(host, `chmod 755 /run/bin/${name}`);
}

/** An arbitrator and two nodes, each with an sshd. -Q runs on the first node. */
async function bootHosts(network: Network) {
  const hosts: Host[] = [];
  for (const number of [1, 2, 3]) hosts.push(await network.addHost(`host${number}`, number));
  const client = hosts[1]!;
  await sh(client, "ssh-keygen -q -t ed25519 -N '' -f /run/key");
  const [key, publicKey] = [
    await client.readFile("/run/key"),
    await client.readFile("/run/key.pub"),
  ];
  for (const [index, host] of hosts.entries()) {
    await host.writeFile("/run/key", key);
    await host.writeFile("/run/key.pub", publicKey);
    await host.writeFile("/run/sshd_config", SSHD_CONFIG);
    await sh(
      host,
      `chmod 600 /run/key; mkdir /run/sshd /run/tmp
      ip address add fd00::${index + 1}/64 dev eth0 nodad`,
    );
    const program = index === 0 ? "qnetd-certutil" : "qdevice-net-certutil";
    await install(
      host,
      `corosync-${program}`,
      `exec ${commandOf("castvote", program).join(" ")} "$@"`,
    );
    const sshd = await host.spawn(["/usr/sbin/sshd", "-De", "-f", "/run/sshd_config"]);
    await expect.poll(() => sshd.log, { timeout: 30_000 }).toContain("listening");
  }
  await client.writeFile("/run/known_hosts", `* ${publicKey}`);
  await client.writeFile("/run/config", SSH_CONFIG);
  await install(client, "record", RECORD);
  const quickStart = (name: string, ...flags: string[]) =>
    client.tryRun([...NODE_CERTUTIL, "-Q", ...flags, "-n", name, ...ADDRESSES], {
      env: { PATH: "/run/bin:/usr/bin:/bin", TMPDIR: "/run/tmp" },
      timeoutMs: 200_000,
    });
  const recorded = async (log: string) =>
    (await sh(client, `cat ${log}`))
      .trim()
      .split("\n")
      .map((line) => line.split("|"));
  return { hosts, client, quickStart, recorded };
}

describeWith({
  root: true,
  packages: ["iproute2", "libnss3-tools", "openssh-client", "openssh-server"],
})("qdevice-net-certutil -Q with -S and -C", () => {
  test("uses both commands, with stock's arguments", { timeout: 300_000 }, async (context) => {
    const network = await Network.create();
    context.onTestFinished(() => network.close());
    const { hosts, client, quickStart, recorded } = await bootHosts(network);
    const refusal = async (...flags: string[]) => {
      const { status, stderr } = await quickStart("lab", ...flags);
      expect(status).toBe(1);
      return stderr;
    };
    // With -n, ssh passes on no input, so only the copy command can carry a file.
    const shell = "ssh -n -F /run/config";

    expect(await refusal("-S", " ")).toBe("-S is empty. Name a command, or leave it out.\n");
    expect(await refusal("-C", "")).toBe("-C is empty. Name a command, or leave it out.\n");
    expect(await refusal("-S", "absent -x")).toMatch(/^Can't find absent, which -S names/);
    expect(await refusal("-S", "false")).toMatch(/^Can't run a command on .*"false root@/);
    expect(await refusal("-S", shell, "-C", "true")).toMatch(/with "true" \(nothing arrived\)/);
    await install(client, "scp", "echo no route >&2; exit 1");
    expect(await refusal("-S", shell)).toMatch(/with "scp" \(no route\)\. With -C, name/);
    // -C alone leaves ssh to run the commands.
    await install(client, "ssh", 'exec /usr/bin/ssh -F /run/config "$@"');
    expect(await refusal("-C", "absent")).toMatch(/with "absent" \(.*absent: .*not found\)/);
    await sh(client, "rm /run/bin/ssh /run/bin/scp");

    const name = `it's "a" $HOME; b`;
    const flags = [
      ...["-S", ` record\t/run/shell.log  ${shell}`],
      ...["-C", "record /run/copy.log scp -F /run/config"],
    ];
    expect(await quickStart(name, ...flags)).toMatchObject({ status: 0, stderr: "" });
    for (const node of hosts.slice(1)) {
      const list = `certutil -d ${NODE_STORE}`;
      expect(await sh(node, `${list} -L`)).toMatch(/Cluster Cert +u,u,u/);
      expect(await sh(node, `${list} -V -u C -n 'Cluster Cert'`)).toContain("is valid");
    }

    const logins = (await recorded("/run/shell.log")).map((words) => words.slice(0, 5).join(" "));
    expect(new Set(logins)).toEqual(new Set(ADDRESSES.map((host) => `${shell} root@${host}`)));
    const copies = (await recorded("/run/copy.log")).map((words) => words.slice(3).join(" "));
    const [server, first, second] = ["[fd00::1]", addressOf(2), addressOf(3)].map(
      (a) => `root@${a}`,
    );
    const scratch = /\/tmp\/castvote-[^/]+/g;
    expect(
      copies.map((line) => line.replace(/\/run\/tmp\/\S+/, "LOCAL").replace(scratch, "SCRATCH")),
    ).toEqual([
      `${server}:${SERVER_STORE}/qnetd-cacert.crt LOCAL`,
      `LOCAL ${first}:SCRATCH/file`,
      `LOCAL ${second}:SCRATCH/file`,
      `${first}:${NODE_STORE}/qdevice-net-node.crq LOCAL`,
      `LOCAL ${server}:SCRATCH/file`,
      `${server}:SCRATCH/file LOCAL`,
      `LOCAL ${first}:SCRATCH/file`,
      `${first}:${NODE_STORE}/qdevice-net-node.p12 LOCAL`,
      `LOCAL ${second}:SCRATCH/file`,
    ]);
    // The hosts share /tmp, so one of them can look for what any has left.
    const left = ["find", "/run/tmp/.", ...copies.join(" ").match(scratch)!];
    expect((await client.tryRun(left)).stdout).toBe("/run/tmp/.\n");
  });
});
