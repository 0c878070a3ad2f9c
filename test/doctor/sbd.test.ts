import { expect, test } from "vitest";
import { parseVariables } from "../../src/doctor/defaults-file.js";
import { sbdWarning } from "../../src/doctor/sbd.js";

const warning = (text: string) =>
  sbdWarning({ path: "sbd", variables: parseVariables(text) }, 30_000);

test.each([
  "SBD_WATCHDOG_TIMEOUT=31",
  'SBD_WATCHDOG_TIMEOUT="35"\r\nSBD_DEVICE=""\r\n',
  "SBD_WATCHDOG_TIMEOUT=5\n\tSBD_WATCHDOG_TIMEOUT='1min'",
  "#SBD_DEVICE=/dev/sdb\nSBD_WATCHDOG_TIMEOUT=35s\r\n",
])("accepts %j", (text) => {
  expect(warning(text)).toBeUndefined();
});

test.each([
  ["SBD_WATCHDOG_TIMEOUT=30", /\(30 s\) does not outlast .* 35 s or more/],
  ["#SBD_WATCHDOG_TIMEOUT=60", /\(5 s\) does not outlast/],
  ["\uFEFFSBD_WATCHDOG_TIMEOUT=60", /\(5 s\) does not outlast/],
  ["SBD_WATCHDOG_TIMEOUT=9\nexport SBD_WATCHDOG_TIMEOUT=60", /\(9 s\) does not outlast/],
  ["SBD_WATCHDOG_TIMEOUT=60 # raised", /"60 # raised", which is not a time/],
  ["SBD_WATCHDOG_TIMEOUT=soon", /not a time/],
  ["SBD_DEVICE=/dev/sdb\nSBD_WATCHDOG_TIMEOUT=60", /sbd -d DEVICE dump/],
])("warns of %j", (text, expected) => {
  expect(warning(text)).toMatch(expected);
});
