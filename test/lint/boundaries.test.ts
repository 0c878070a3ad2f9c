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
  ["qnetd/daemon.ts", "../qdevice/device.js"],
  ["qdevice/config/read.ts", "../../qnetd/policy.js"],
  ["protocol/codec.ts", "../runtime/errors.js"],
  ["doctor/doctor.ts", "../cli/doctor.js"],
  ["qnetd/daemon.ts", "../cli/qnetd.js"],
  ["runtime/child.ts", "../observe/log/log.js"],
  ["cli/qnetd.ts", "../../test/support/needs.js"],
  ["unplaced/file.ts", "../protocol/values.js"],
])("%s may not import %s in any form", async (file, path) => {
  for (const code of importsOf(path)) {
    expect(await rulesBroken(file, code), code).toEqual(["boundaries/layers"]);
  }
});

test("a folder may import itself and lower ones in any form", async () => {
  for (const code of ["../protocol/values.js", "./server.js"].flatMap(importsOf)) {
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
  ['import { Shell } from "./shell.js";', "boundaries/pure"],
  ["setTimeout(wake, 1);", "no-restricted-globals"],
  ["setInterval(wake, 1);", "no-restricted-globals"],
  ["Date.now();", "no-restricted-globals"],
  ["performance.now();", "no-restricted-globals"],
  ["process.hrtime();", "no-restricted-globals"],
  ["Math.random();", "no-restricted-properties"],
])("%s is for shells only", async (code, rule) => {
  for (const file of ["qnetd/referee.ts", "qdevice/ballot.ts"]) {
    expect(await rulesBroken(file, code), file).toEqual([rule]);
  }
  const inNewAlgorithm = await rulesBroken("qnetd/algorithms/new.ts", code.replace("./", "../"));
  expect(inNewAlgorithm).toEqual([rule]);
  expect(await rulesBroken("qnetd/server.ts", code)).toEqual([]);
});

test("a machine may name a shell's types and parse addresses", async () => {
  const code = 'import type { Link } from "./link.js"; import { isIP } from "node:net";';
  expect(await rulesBroken("qdevice/uplink.ts", code)).toEqual([]);
});
