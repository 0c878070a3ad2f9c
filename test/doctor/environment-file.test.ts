import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { dialectFor, flagsIn, readDefaultsFile } from "../../src/doctor/defaults-file.js";
import { parseEnvironment } from "../../src/doctor/environment-file.js";
import { scratchFolder } from "../control/harness.js";
import { bootHost } from "../deploy/support.js";
import { bootSystemd } from "../deploy/systemd.js";
import { describeWith } from "../support/needs.js";
import { Random } from "../sim/random.js";

const V = "COROSYNC_QDEVICE_OPTIONS";
const SEED = Number(process.env.FUZZ_SEED ?? 1);
const RUNS = Number(process.env.FUZZ_RUNS ?? 200);

/** Each file, the flags that it gives, and the remark that it earns. */
const CASES: [string | Buffer, string[], RegExp?][] = [
  [`${V}="-d -S a=1"\n`, ["-d", "-S", "a=1"]],
  [`# Flags\r\n  ${V} = '-d' \r\n`, ["-d"]],
  [`${V}=-d \\\n  -S a=1\n`, ["-d", "-S", "a=1"]],
  [`${V}="-d \\\n  -S a=1,\\\nb=2"\n`, ["-d", "-S", "a=1,b=2"]],
  [`${V}="-d\n  -S a=1\n"\nB=1`, ["-d", "-S", "a=1"]],
  [`${V}="-S 'a=b c'"`, ["-S", "a=b c"]],
  [`${V}=-d\r${V}=-f\r`, ["-f"]],
  [`\uFEFF# Flags\n${V}=-d`, ["-d"]],
  [Buffer.from(`# café\n${V}=-d`, "latin1"), ["-d"]],
  [`\nexport ${V}="-d"`, [], /^2: This line has no effect\. .*Remove "export"/],
  [`${V}="-d" # debug`, ["-d#", "debug"], /takes in the comment/],
  [`${V}=-d # debug`, ["-d", "#", "debug"], /takes in the comment/],
  [`${V}="-d\nB=1\n`, ["-d", "B=1"], /never closed/],
  [`${V}=-d\n  -f\n`, ["-d"], /^2: This line has no effect.*backslash/],
  [`${V}="-d \\\r\n -f"\r\n`, ["-d", "\r", "-f"], /Windows line end/],
  [`${V}=“-d”`, ["“-d”"], /curly quotes/],
  [`${V}=–d`, ["–d"], /typographic dash/],
  [`${V}=-d\u00A0-f`, ["-d\u00A0-f"], /no-break space/],
  [`\u00A0${V}=-d`, [], /no effect.*no-break space/],
  [`${V}="$B -d"`, ["$B", "-d"], /does not expand/],
  [`\uFEFF${V}=-d`, [], /no effect.*byte order mark/],
  [Buffer.from(`\uFEFF${V}=-d`, "utf16le"), [], /UTF-16.*ignores the whole file/],
  [Buffer.from(`${V}=-d\nB=café`, "latin1"), [], /^2: .*not UTF-8.*ignores the whole file/],
];

function read(file: string | Buffer, commentsContinue = false) {
  const environment = parseEnvironment(Buffer.from(file), { commentsContinue });
  const remarks = environment.remarks.map(({ line, text }) => `${line}: ${text}`).join("\n");
  return { flags: flagsIn([environment]), remarks };
}

test.each(CASES)("%j gives %j", (file, flags, remark = /^$/) => {
  expect(read(file)).toEqual({ flags, remarks: expect.stringMatching(remark) });
});

test("only an older systemd continues a comment", () => {
  const file = `#${V}=-f \\\n${V}=-d\n`;
  expect(read(file)).toEqual({ flags: ["-d"], remarks: "" });
  expect(read(file, true)).toEqual({ flags: [], remarks: expect.stringContaining("backslash") });
});

test("a file that cannot be read is not passed over in silence", async () => {
  const folder = scratchFolder();
  const path = join(folder, "large");
  expect(await readDefaultsFile(path)).toBeUndefined();
  expect((await readDefaultsFile(folder))?.remarks[0]).toMatch(/taken to be empty: .*directory/);
  writeFileSync(path, "#".repeat(70_000));
  expect((await readDefaultsFile(path))?.remarks[0]).toMatch(/over 65536 bytes/);
});

const PIECES = [
  ...[`\n${V}=`, `\n${V} = `, `\nexport ${V}=`, "\nB=", "\n#", "\n;", "\n", "\r\n", "\r", "="],
  ...[" ", " ", "\t", '"', '"', "'", "'", "\\", "\\", "\\\n", "#", "$B", "`", "-d", "a", "n", "é"],
].map((piece) => Buffer.from(piece));
/** Each of the last three makes systemd ignore the file, unless it is in a comment. */
const ODD_PIECES = ["\xEF\xBB\xBF", "\xC2\xA0", "\x01", "\x0B", "\xE9", "\xEF\xBF\xBE", "\0"].map(
  (piece) => Buffer.from(piece, "latin1"),
);

function randomFiles() {
  const random = new Random(SEED);
  const piece = () => random.pick(random.chance(0.02) ? ODD_PIECES : PIECES);
  const file = () => Array.from({ length: random.between(1, 17) }, piece);
  return Array.from({ length: RUNS }, () => Buffer.concat([Buffer.from(`${V}=`), ...file()]));
}

describeWith({ root: true, packages: ["systemd"] })("real systemd", () => {
  test(`gives the same flags for every file, with seed ${SEED}`, { timeout: 300_000 }, async () => {
    const files = [...CASES.map(([file]) => Buffer.from(file)), ...randomFiles()];
    const { host } = await bootHost();
    const sh = await bootSystemd(host);
    // Systemd reads the file anew for each command, so each puts the next one in place.
    const commands = [Buffer.alloc(0), ...files].map(
      (_, at) => `ExecStart=/bin/sh /etc/show "${files[at]?.toString("base64") ?? ""}" $${V}`,
    );
    const unit = ["[Service]", "Type=oneshot", "EnvironmentFile=-/etc/flags", ...commands, ""];
    await host.writeFile("/etc/systemd/system/show.service", unit.join("\n"));
    await host.writeFile(
      "/etc/show",
      String.raw`echo "$1" | base64 -d >/etc/flags; shift
      { for word; do printf '%s\0' "$word"; done; printf '\2'; } >>/etc/shown`,
    );
    const shown = await sh("systemctl daemon-reload; systemctl start show; cat /etc/shown");
    const answers = shown.split("\x02").slice(1, -1);
    expect(answers).toHaveLength(files.length);
    const { commentsContinue } = await dialectFor(Buffer.from("#\\\n"));
    for (const [at, file] of files.entries()) {
      const flags = answers[at]!.split("\0").slice(0, -1);
      const shownFile = JSON.stringify(file.toString("latin1"));
      expect.soft(read(file, commentsContinue).flags, shownFile).toEqual(flags);
    }
  });
});
