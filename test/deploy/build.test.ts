import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { VERSION } from "../../deploy/package/contents.js";
import { builtPackages } from "../lab/packages.js";
import { scratchPaths } from "../pki/support.js";
import { describeWith } from "../support/needs.js";
import { SLOW } from "./support.js";

const newPath = scratchPaths();

function build(env: NodeJS.ProcessEnv, ...args: string[]) {
  const command = ["--import", "tsx", "deploy/package/build.ts", "--fast", ...args];
  return spawnSync(process.execPath, command, { encoding: "utf8", env });
}

function buildWithoutRpmbuild(...args: string[]) {
  const [bin, out] = [newPath(), newPath()];
  mkdirSync(bin);
  for (const name of readdirSync("/usr/bin").filter((name) => name !== "rpmbuild")) {
    symlinkSync(join("/usr/bin", name), join(bin, name));
  }
  return build({ PATH: bin }, "--out", out, ...args);
}

const print = (program: string, ...args: string[]) =>
  execFileSync(program, args, { encoding: "utf8", maxBuffer: Infinity }).trim().split("\n");

describeWith({ root: true, packages: ["dpkg", "rpm"] })("npm run package", () => {
  test("gives both formats the same files, but for their own", SLOW, async () => {
    const [debs, rpms] = [await builtPackages("deb"), await builtPackages("rpm")];
    for (const daemon of ["qnetd", "qdevice"] as const) {
      const inDeb = print("dpkg-deb", "--contents", debs[daemon])
        .filter((line) => !line.startsWith("d"))
        .map((line) => / \.(\/\S+)/.exec(line)![1]!.replace(/^\/lib/, "/usr/lib"));
      const inRpm = print("rpm", "--query", "--list", "--verbose", "--package", rpms[daemon])
        .filter((line) => !line.startsWith("d"))
        .map((line) => / (\/\S+)/.exec(line)![1]!.replace("libexec", "lib"));
      const only = (these: string[], those: string[]) =>
        these.filter((path) => !those.includes(path)).map((path) => basename(path));
      expect(only(inRpm, inDeb)).toEqual(["castvote", "copyright", `castvote.1${daemon}.gz`]);
      expect(only(inDeb, inRpm).join(" ")).toBe(
        `stock-name.deb unit changelog.gz copyright castvote-${daemon} castvote-${daemon}.1.gz`,
      );
    }
    expect(basename(rpms.qnetd)).toMatch(/^corosync-qnetd-.*-1\.castvote\.(x86_64|aarch64)\.rpm$/);
  });

  test("names what is missing when it cannot build what was asked", () => {
    const { status, stderr } = buildWithoutRpmbuild("--format", "rpm");
    expect([status, stderr]).toEqual([1, expect.stringContaining("rpmbuild is missing. Install")]);
    expect(buildWithoutRpmbuild("--format", "rpm", "--arch", "all").stderr).toContain("only a deb");
  });

  test("shows why rpmbuild failed, and gives it a folder that it can use", SLOW, () => {
    const [bin, TMPDIR] = [newPath(), `${newPath()} %{name}`];
    for (const folder of [bin, TMPDIR]) mkdirSync(folder);
    const failing = '#!/bin/sh\necho "no room in $PWD" >&2; exit 3\n';
    writeFileSync(join(bin, "rpmbuild"), failing, { mode: 0o755 });
    const env = { PATH: `${bin}:${process.env.PATH}`, TMPDIR };
    const { stderr } = build(env, "--out", newPath(), "--format", "rpm");
    expect(stderr).toMatch(/rpmbuild ended with status 3\.\nno room in \/var\/tmp\/[\w-]+\n$/);
  });

  test("counts --out from the checkout, as 0.1.0 did, and checks it first", () => {
    const env = { PATH: process.env.PATH, INIT_CWD: newPath() };
    const { status, stderr } = build(env, "--out", "LICENSE/a b");
    expect(status).toBe(1);
    expect(stderr).toContain(`cannot write to ${process.cwd()}/LICENSE/a b (ENOTDIR)`);
    expect(build({ PATH: process.env.PATH }, "--out", "docs/a").stderr).toContain("all of docs/");
  });

  test("puts no machine code in the package for all processors", SLOW, () => {
    const file = buildWithoutRpmbuild("--arch", "all").stdout.trim();
    expect(basename(file)).toBe(`castvote-qnetd_${VERSION}_all.deb`);
    expect(print("dpkg-deb", "--field", file, "Depends")[0]).toContain("nodejs (>= 20)");
    expect(print("dpkg-deb", "--contents", file).join("\n")).not.toMatch(/[./]node$/m);
  });
});
