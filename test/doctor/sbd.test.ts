import { expect, test } from "vitest";
import { parseVariables } from "../../src/doctor/defaults-file.js";
import { sbdWarning } from "../../src/doctor/sbd.js";

const warning = (text: string) =>
  sbdWarning({ path: "sbd", variables: parseVariables(text) }, 30_000);

test.each([
  "SBD_WATCHDOG_TIMEOUT=31",
  '\uFEFFSBD_WATCHDOG_TIMEOUT="35"\r\nSBD_DEVICE=""\r\n',
  "SBD_WATCHDOG_TIMEOUT=5\n\texport SBD_WATCHDOG_TIMEOUT='1min' # raised",
  "#SBD_DEVICE=/dev/sdb\nSBD_WATCHDOG_TIMEOUT=35s # raised\r\n",
])("accepts %j", (text) => {
  expect(warning(text)).toBeUndefined();
});

test.each([
  ["SBD_WATCHDOG_TIMEOUT=30", /\(30 s\) does not outlast .* 35 s or more/],
  ["#SBD_WATCHDOG_TIMEOUT=60", /\(5 s\) does not outlast/],
  ["SBD_WATCHDOG_TIMEOUT=soon", /not a time/],
  ["SBD_DEVICE=/dev/sdb\nSBD_WATCHDOG_TIMEOUT=60", /sbd -d DEVICE dump/],
])("warns of %j", (text, expected) => {
  expect(warning(text)).toMatch(expected);
});
