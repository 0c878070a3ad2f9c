import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";

const helpOf = (program: string) =>
  execFileSync(process.execPath, [`dist/cli/${program}.js`, "--help"], { encoding: "utf8" });
const manualPage = (name: string) =>
  readFileSync(`deploy/man/${name}`, "utf8").replaceAll("\\-", "-");

test.each([
  ["qnetd", ["--http", "--alerts", "--log-format"]],
  ["qnetd", ["--etcd", "--advertise", "--etcd-prefix", "--etcd-ca", "--etcd-cert", "--etcd-key"]],
  ["qnetd", ["--etcd-user", "--etcd-password-file"]],
  ["qdevice", ["--http", "--alerts", "--log-format"]],
  ["qnetd-tool", ["--json"]],
  ["qdevice-tool", ["--json", "--links"]],
  ["qnetd-certutil", ["--store"]],
  ["qdevice-net-certutil", ["--store"]],
])("%s has its long flags in --help and in its manual page", (program, flags) => {
  const help = helpOf(program);
  for (const flag of flags) {
    expect(help).toContain(flag);
    expect(manualPage(`corosync-${program}.8`)).toContain(flag);
  }
});

test("castvote's manual page has every command", () => {
  const commands = helpOf("castvote").match(/(?<=^ {2})[a-z]+/gm) ?? [];
  expect(commands).toContain("status");
  for (const name of commands)
    expect(manualPage("castvote.1")).toMatch(RegExp(`^\\.BI? ${name}\\b`, "m"));
});
