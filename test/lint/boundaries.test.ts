import { join } from "node:path";
import { ESLint } from "eslint";
import typescript from "typescript-eslint";
import { expect, test } from "vitest";

const eslint = new ESLint({
  cwd: join(import.meta.dirname, "../.."),
  overrideConfig: [
    typescript.configs.disableTypeChecked,
    { rules: { "@typescript-eslint/no-unused-vars": "off" } },
  ],
});

async function rulesBroken(file: string, code: string) {
  const [result] = await eslint.lintText(code, { filePath: `src/${file}` });
  return result!.messages.map(({ ruleId, message }) => ruleId ?? message);
}

const importsOf = (path: string) => [
  `import { a } from "${path}";`,
  `import type { A } from "${path}";`,
  `import "${path}";`,
  `export { a } from "${path}";`,
  `export * from "${path}";`,
  `await import("${path}");`,
  `type A = import("${path}").A;`,
];

test.each([
  ["qnetd/daemon.ts", "../qdevice/core/device.js"],
  ["qdevice/shell/driver.ts", "../../qnetd/core/policy.js"],
  ["protocol/codec.ts", "../pure/errors.js"],
  ["doctor/doctor.ts", "../cli/doctor.js"],
  ["qnetd/daemon.ts", "../cli/qnetd.js"],
  ["runtime/child.ts", "../observe/log/log.js"],
  ["cli/qnetd.ts", "../../test/support/needs.js"],
  ["unplaced/file.ts", "../protocol/values.js"],
  ["loose.ts", "./protocol/values.js"],
  ["cli/qnetd.ts", "../loose.js"],
  ["qnetd/status/new.ts", "../daemon.js"],
  ["qnetd/unplaced/file.ts", "../../protocol/values.js"],
  ["corosync-conf/check.ts", "../qdevice/settings.js"],
  ["corosync-conf/rules/new.ts", "../text/parse.js"],
  ["qnetd/status/new.ts", "../shell/server.js"],
  ["qdevice/shell/new.ts", "../status/source.js"],
  ["qdevice/corosync/new.ts", "../shell/driver.js"],
  ["qnetd/core/voting/new.ts", "../clusters/cluster.js"],
  ["qnetd/core/input/new.ts", "../output/announce.js"],
])("%s may not import %s in any form", async (file, path) => {
  for (const code of importsOf(path)) {
    expect(await rulesBroken(file, code), code).toEqual(["boundaries/layers"]);
  }
});

test("a folder may import itself and lower ones in any form", async () => {
  for (const code of ["../protocol/values.js", "./shell/server.js"].flatMap(importsOf)) {
    expect(await rulesBroken("qnetd/daemon.ts", code), code).toEqual([]);
  }
});

test("a computed import is refused", async () => {
  expect(await rulesBroken("qnetd/daemon.ts", "await import(`../${name}/device.js`);")).toEqual([
    "boundaries/layers",
  ]);
});

test.each([
  ['import { connect, isIP } from "node:net";', "boundaries/pure"],
  ['import net from "net";', "boundaries/pure"],
  ['import "node:tls";', "boundaries/pure"],
  ['await import("node:timers/promises");', "boundaries/pure"],
  ['import { Alarm } from "../../../runtime/alarm.js";', "boundaries/pure"],
  ["setTimeout(wake, 1);", "no-restricted-globals"],
  ["setInterval(wake, 1);", "no-restricted-globals"],
  ["Date.now();", "no-restricted-globals"],
  ["performance.now();", "no-restricted-globals"],
  ["process.hrtime();", "no-restricted-globals"],
  ["Math.random();", "no-restricted-properties"],
])("%s is for shells only", async (code, rule) => {
  for (const file of ["qnetd/core/voting/referee.ts", "qdevice/core/voting/ballot.ts"]) {
    expect(await rulesBroken(file, code), file).toEqual([rule]);
  }
  const deeper = code.replace("../", "../../");
  expect(await rulesBroken("qnetd/core/voting/algorithms/new.ts", deeper)).toEqual([rule]);
  expect(await rulesBroken("qnetd/shell/limits/new.ts", code)).toEqual([]);
});

test.each([
  ["qdevice/core/new.ts", "../shell/connection.js"],
  ["qnetd/core/new.ts", "../settings.js"],
  ["corosync-conf/rules/new.ts", "../resolve.js"],
  ["corosync-conf/text/new.ts", "../file.js"],
  ["pure/new.ts", "node:fs"],
])("%s is pure, so it may not import %s in any form", async (file, path) => {
  for (const code of importsOf(path)) {
    expect(await rulesBroken(file, code), code).toContain("boundaries/pure");
  }
});

test("a machine may parse addresses", async () => {
  const code = 'import { isIP } from "node:net";';
  expect(await rulesBroken("qdevice/core/link/link.ts", code)).toEqual([]);
});

test.each([
  ["a plain import", "qnetd/status/snapshot.ts", "./source.js"],
  ["a dynamic import", "cli/check.ts", "./castvote.js"],
  ["itself", "pure/new.ts", "./new.js"],
  ["an import of a type", "qnetd/core/voting/member.ts", "./holds.js"],
  ["several files", "qdevice/core/voting/polls.ts", "../device.js"],
])("a circle that returns by %s is refused in any form: %s", async (_way, file, path) => {
  for (const code of importsOf(path)) {
    expect(await rulesBroken(file, code), code).toEqual(["boundaries/circles"]);
  }
});
